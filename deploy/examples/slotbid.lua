-- A Wireshark dissector for an unencrypted slotbid cell: ZMTP 3, msgpack and the wire protocol.
--
--     tshark -X lua_script:slotbid.lua -r cell.pcap -Y slotbid.grant
--
-- It knows a connection by its greeting, and reads the cell's settings from the welcome. So start
-- the capture before the UEs join. If Wireshark takes a port for that of another protocol, add
-- -o tcp.try_heuristic_first:TRUE.

local slotbid = Proto("slotbid", "slotbid uplink scheduler")

local FIELDS = {
    { "type", "string", "Type" },
    { "key", "string", "Key" },
    { "slot", "uint64", "Slot" },
    { "period_slots", "uint64", "Slots in the period" },
    { "present.ue", "uint32", "UE in the cell" },
    { "state", "uint8", "Channel state" },
    { "state.ue", "uint32", "UE" },
    { "bid", "uint8", "Bid, in fragments" },
    { "bid.ue", "uint32", "UE" },
    { "bid.queue", "uint16", "Fragments waiting" },
    { "bid.packets", "uint16", "Packets waiting" },
    { "bid.head_age", "uint16", "Age of the oldest packet, in slots" },
    { "bid.arrived", "uint16", "Packets arrived" },
    { "grant", "none", "Grant" },
    { "grant.slot", "uint64", "Slot" },
    { "grant.ue", "uint32", "UE" },
    { "grant.rate", "uint8", "Rate, in fragments" },
    { "grant.state", "uint8", "Channel state" },
    { "report", "none", "Report" },
    { "report.slot", "uint64", "Slot" },
    { "report.ue", "uint32", "UE" },
    { "report.alone", "bool", "Sent alone" },
    { "report.price_w", "double", "Price, in watts for a fragment" },
    { "report.queue", "uint32", "Queue, in fragments" },
    { "report.buffer_index", "uint8", "Buffer size index" },
    { "report.padding", "uint8", "Padding, in fragments" },
}
local fields = {}
for _, each in ipairs(FIELDS) do
    local name, kind, label = each[1], each[2], each[3]
    fields[name] = ProtoField[kind]("slotbid." .. name, label)
end
slotbid.fields = fields

local MALFORMED = ProtoExpert.new("slotbid.malformed", "This is not a slotbid message",
    expert.group.MALFORMED, expert.severity.WARN)
local NO_WELCOME = ProtoExpert.new("slotbid.no_welcome",
    "The capture lacks this connection's welcome; start it before the UEs join",
    expert.group.UNDECODED, expert.severity.WARN)
slotbid.experts = { MALFORMED, NO_WELCOME }

-- Add a field to the tree, and below it other fields as a list of name, value, name, value...
local function add(tree, range, name, value, below)
    local function typed(field, plain)
        local is_slot = field:find("slots?$") ~= nil
        return is_slot and UInt64.new(plain % 2 ^ 32, math.floor(plain / 2 ^ 32)) or plain
    end
    local item
    if value == nil then
        item = tree:add(fields[name], range)
    else
        item = tree:add(fields[name], range, typed(name, value))
    end
    for place = 1, #(below or {}), 2 do
        local field = name .. "." .. below[place]
        item:add(fields[field], range, typed(field, below[place + 1]))
    end
    return item
end

---------------------------------------------------------------------------------------------------
-- msgpack. Nil becomes false, bytes become a TvbRange, and an array or a map becomes a table.

local NUMBERS = {
    [0xCA] = { 4, "float" }, [0xCB] = { 8, "float" },
    [0xCC] = { 1, "uint" }, [0xCD] = { 2, "uint" }, [0xCE] = { 4, "uint" },
    [0xD0] = { 1, "int" }, [0xD1] = { 2, "int" }, [0xD2] = { 4, "int" },
    [0xCF] = { 8, "uint64" }, [0xD3] = { 8, "int64" },
}
-- The bytes that hold the length, and what follows them.
local SIZED = {
    [0xC4] = { 1, "bytes" }, [0xC5] = { 2, "bytes" }, [0xC6] = { 4, "bytes" },
    [0xD9] = { 1, "text" }, [0xDA] = { 2, "text" }, [0xDB] = { 4, "text" },
    [0xDC] = { 2, "array" }, [0xDD] = { 4, "array" }, [0xDE] = { 2, "map" }, [0xDF] = { 4, "map" },
}

local read_value

local function read_body(tvb, offset, kind, length)
    if kind == "bytes" then
        return tvb(offset, length), offset + length
    elseif kind == "text" then
        return length > 0 and tvb:raw(offset, length) or "", offset + length
    end
    local items = {}
    for place = 1, length do
        local key = place
        if kind == "map" then
            key, offset = read_value(tvb, offset)
        end
        items[key], offset = read_value(tvb, offset)
    end
    return items, offset
end

-- The value at this offset, and the offset after it.
function read_value(tvb, offset)
    local mark, start = tvb(offset, 1):uint(), offset + 1
    if mark < 0x80 then
        return mark, start
    elseif mark < 0x90 then
        return read_body(tvb, start, "map", mark - 0x80)
    elseif mark < 0xA0 then
        return read_body(tvb, start, "array", mark - 0x90)
    elseif mark < 0xC0 then
        return read_body(tvb, start, "text", mark - 0xA0)
    elseif mark <= 0xC3 then
        return mark == 0xC3, start
    elseif mark >= 0xE0 then
        return mark - 0x100, start
    elseif NUMBERS[mark] then
        local size, reader = NUMBERS[mark][1], NUMBERS[mark][2]
        local range = tvb(start, size)
        local number = range[reader](range)
        return type(number) == "number" and number or number:tonumber(), start + size
    end
    local size, kind = SIZED[mark][1], SIZED[mark][2]
    return read_body(tvb, start + size, kind, tvb(start, size):uint())
end

---------------------------------------------------------------------------------------------------
-- What a connection's earlier packets have said. Wireshark reads a capture once in order, and then
-- its packets in any order. So all of it is kept, by packet number or by slot.

local connections = {}

function slotbid.init()
    connections = {}
end

local function connection_of(pinfo)
    local ends = {
        tostring(pinfo.src) .. " " .. pinfo.src_port,
        tostring(pinfo.dst) .. " " .. pinfo.dst_port,
    }
    table.sort(ends)
    local name = table.concat(ends, " ")
    connections[name] = connections[name] or { processes = {} }
    return connections[name]
end

local function bits_for(choices)
    local bits = 0
    while 2 ^ bits < choices do
        bits = bits + 1
    end
    return bits
end

-- A UE process, as its welcome describes it.
local function new_process(welcome, packet)
    local count = 0
    for _, part in ipairs(welcome.parts) do
        count = count + part.count
    end
    return {
        since_packet = packet,
        first_id = welcome.parts[1].first_id,
        count = count,
        scheme = welcome.cell.signalling or "per-slot",
        rates = welcome.cell.rates,
        state_bits = bits_for(#welcome.cell.states_db),
        bid_bits = bits_for(#welcome.cell.rates),
        reports = welcome.reports or {},
        codebook = welcome.codebook,
        -- By slot: the slot of the slot message before, and the period that ended there.
        slots_before = {},
        periods = {},
        -- The `present` messages, in the order in which they came.
        rosters = welcome.present or {},
    }
end

-- The numbers within the process of the UEs that are in the cell in this slot. States, bids and
-- queue fields are packed for these alone.
local function present_in(process, slot)
    for place = #process.rosters, 1, -1 do
        if process.rosters[place].slot <= slot then
            return process.rosters[place].ues
        end
    end
    local all = {}
    for number = 0, process.count - 1 do
        all[number + 1] = number
    end
    return all
end

local function process_at(connection, packet)
    for place = #connection.processes, 1, -1 do
        if connection.processes[place].since_packet <= packet then
            return connection.processes[place]
        end
    end
end

---------------------------------------------------------------------------------------------------
-- The messages. Each function adds one to the tree, and gives its text for the Info column.

local function counted(count, noun)
    return string.format("%d %s%s", count, noun, count == 1 and "" or "s")
end

-- The value at this place, counted from 1, and the bytes that hold it.
local function unpacked(packed, place, bits)
    local first_bit = (place - 1) * bits
    local range = packed(math.floor(first_bit / 8), math.ceil((first_bit % 8 + bits) / 8))
    return range:bitfield(first_bit % 8, bits), range
end

local function show_grant(tree, range, slot, ue, rate)
    local item = add(tree, range, "grant", nil, { "slot", slot, "ue", ue, "rate", rate })
    return item:append_text(string.format(": UE %d sends %d in slot %d", ue, rate, slot))
end

local function show_report(tree, range, slot, ue, is_alone)
    local item = add(tree, range, "report", nil, { "slot", slot, "ue", ue, "alone", is_alone })
    return item:append_text(string.format(": UE %d, %s", ue, is_alone and "alone" or "with data"))
end

-- Under per-slot signalling a grant is a number, or with sub-bands a list of them.
local function show_slot_grants(tree, range, process, slot, grant)
    local codes = type(grant) == "table" and grant or { grant }
    for _, code in ipairs(codes) do
        local number, index = math.floor(code / #process.rates), code % #process.rates
        show_grant(tree, range, slot, process.first_id + number, process.rates[index + 1])
    end
    return #codes
end

local function show_states(tree, range, process, message, is_new)
    local slot, grant, states = message[1], message[2], message[3]
    if is_new then
        process.slots_before[slot], process.last_slot = process.last_slot, slot
    end
    local present = present_in(process, slot)
    local text = counted(#present, "state")
    if grant then
        local grants = show_slot_grants(tree, range, process, process.slots_before[slot], grant)
        text = text .. ", " .. counted(grants, "grant")
    end
    for place, number in ipairs(present) do
        local ue = process.first_id + number
        local state, bytes = unpacked(states, place, process.state_bits)
        add(tree, bytes, "state", state, { "ue", ue }):append_text(", for UE " .. ue)
    end
    return text
end

-- A bid above 0 counts as a report that is sent alone.
local function show_bids(tree, _, process, message)
    local slot, bids, bidders = message[1], message[2], 0
    local present = present_in(process, slot)
    for place, number in ipairs(present) do
        local ue = process.first_id + number
        local index, bytes = unpacked(bids, place, process.bid_bits)
        local below = { "ue", ue }
        for field, name in ipairs(process.reports) do
            local values = message[2 + field]
            local size = values:len() / #present
            table.insert(below, name)
            table.insert(below, values((place - 1) * size, size):uint())
        end
        add(tree, bytes, "bid", process.rates[index + 1], below):append_text(", from UE " .. ue)
        if index > 0 then
            bidders = bidders + 1
            show_report(tree, bytes, slot, ue, true):set_generated()
        end
    end
    return counted(bidders, "bid") .. " above 0"
end

local function show_period(tree, range, process, period)
    local end_slot, length, grants = period[1], period[2], period[3]
    add(tree, range, "period_slots", length)
    if #grants > 0 then
        process.periods[end_slot] = period
    end
    for _, grant in ipairs(grants) do
        local offset, number, index, state = grant[1], grant[2], grant[3], grant[4]
        local slot, ue = end_slot - length + offset, process.first_id + number
        local item = show_grant(tree, range, slot, ue, process.rates[index + 1])
        add(item, range, "grant.state", state)
    end
    return counted(#grants, "grant")
end

local function show_code(item, range, process, code, is_alone)
    if process.scheme == "standing" then
        local book = process.codebook
        local levels = #book.queue_levels
        local share = math.floor(code / levels) / 63
        local price_w = book.lowest_price_w ^ (1 - share) * book.top_price_w ^ share
        add(item, range, "report.price_w", price_w)
        add(item, range, "report.queue", book.queue_levels[code % levels + 1])
    elseif is_alone then
        item:append_text(", a scheduling request")
    else
        add(item, range, "report.buffer_index", code % 32)
        add(item, range, "report.padding", math.floor(code / 32))
    end
end

local function show_reports(tree, range, process, message)
    local end_slot, piggybacked, alone = message[1], message[2], message[3]
    for _, report in ipairs(piggybacked) do
        local period = process.periods[end_slot]
        local grant = period[3][report[1] + 1]
        local slot, ue = end_slot - period[2] + grant[1], process.first_id + grant[2]
        show_code(show_report(tree, range, slot, ue, false), range, process, report[2], false)
    end
    for _, report in ipairs(alone) do
        local ue = process.first_id + report[1]
        show_code(show_report(tree, range, end_slot, ue, true), range, process, report[2], true)
    end
    return string.format("%d piggybacked, %d standalone", #piggybacked, #alone)
end

-- An array's type is known by the types of its second and third items.
local function array_type(message)
    if type(message[2]) == "userdata" then
        return "bids", show_bids
    elseif type(message[3]) == "userdata" then
        return "states", show_states
    elseif type(message[2]) == "number" then
        return "period", show_period
    end
    return "reports", show_reports
end

local function show_array(tree, range, pinfo, message)
    local name, show = array_type(message)
    add(tree, range, "type", name)
    add(tree, range, "slot", message[1])
    local text = string.format("%s %d", name, message[1])
    local process = process_at(connection_of(pinfo), pinfo.number)
    if not process then
        tree:add_proto_expert_info(NO_WELCOME)
        return text
    end
    return text .. ": " .. show(tree, range, process, message, not pinfo.visited)
end

local function show_keys(tree, range, message)
    local lines = {}
    for key, value in pairs(message) do
        if key ~= "type" and (type(value) == "string" or type(value) == "number") then
            table.insert(lines, key .. " = " .. value)
        end
    end
    table.sort(lines)
    for _, line in ipairs(lines) do
        add(tree, range, "key", line)
    end
end

local function show_control(tree, range, pinfo, message)
    local connection = connection_of(pinfo)
    add(tree, range, "type", message.type)
    show_keys(tree, range, message)
    if message.type == "welcome" and not pinfo.visited then
        table.insert(connection.processes, new_process(message, pinfo.number))
    end
    local process = process_at(connection, pinfo.number)
    if message.type == "present" and process then
        if not pinfo.visited then
            table.insert(process.rosters, message)
        end
        for _, number in ipairs(message.ues) do
            add(tree, range, "present.ue", process.first_id + number)
        end
        return string.format("present %d: %s", message.slot, counted(#message.ues, "UE"))
    elseif message.type == "stop" and process then
        local named = message.last_grant
        if message.last_period then
            show_period(tree, range, process, message.last_period)
        elseif named and named[1] == process.last_slot then  -- no slot message has brought it
            show_slot_grants(tree, range, process, named[1], named[2])
        end
    end
    return message.type
end

local function show_message(tree, range, pinfo)
    local message = read_value(range:tvb(), 0)
    return (message.type and show_control or show_array)(tree, range, pinfo, message)
end

---------------------------------------------------------------------------------------------------
-- ZMTP. A connection begins with a greeting. Then each frame has a byte of flags, and a length.

local GREETING_BYTES, SIGNATURE_BYTES, MECHANISM_OFFSET = 64, 10, 12
local DEFAULT_PORT = 5555
local LONG_FRAME, COMMAND = 2, 4
local LONGEST_FRAME_BYTES = 256 * 2 ^ 20

local function has_flag(flags, flag)
    return math.floor(flags / flag) % 2 == 1
end

-- The bytes of the frame at this offset, and of its head. Nil if even its head is incomplete.
local function frame_size(tvb, offset)
    local flags, available = tvb(offset, 1):uint(), tvb:len() - offset
    if flags == 0xFF then
        return GREETING_BYTES, 0
    elseif not has_flag(flags, LONG_FRAME) and available >= 2 then
        return 2 + tvb(offset + 1, 1):uint(), 2
    elseif available >= 9 then
        return 9 + math.min(tvb(offset + 1, 8):uint64():tonumber(), LONGEST_FRAME_BYTES), 9
    end
end

local function show_frame(tree, frame, head, pinfo)
    local flags, connection = frame(0, 1):uint(), connection_of(pinfo)
    local name
    if flags == 0xFF then
        name, connection.is_encrypted = "greeting", frame(MECHANISM_OFFSET, 5):string() == "CURVE"
    elseif connection.is_encrypted then
        name = "encrypted"
    elseif has_flag(flags, COMMAND) then
        name = "command"
    else
        return show_message(tree, frame(head), pinfo)
    end
    add(tree, frame, "type", name)
    return name
end

function slotbid.dissector(tvb, pinfo, root)
    local offset, texts = 0, {}
    while offset < tvb:len() do
        local size, head = frame_size(tvb, offset)
        if not size or offset + size > tvb:len() then
            pinfo.desegment_offset = offset
            pinfo.desegment_len = size and offset + size - tvb:len() or DESEGMENT_ONE_MORE_SEGMENT
            break
        end
        local tree = root:add(slotbid, tvb(offset, size))
        local is_sound, text = pcall(show_frame, tree, tvb(offset, size), head, pinfo)
        if not is_sound then
            tree:add_proto_expert_info(MALFORMED)
            text = "malformed"
        end
        tree:append_text(", " .. text)
        table.insert(texts, text)
        offset = offset + size
    end
    if #texts > 0 then
        pinfo.cols.protocol = "slotbid"
        pinfo.cols.info = table.concat(texts, "; ") .. " "
        pinfo.cols.info:fence()  -- a segment that ends one frame and holds others is read in parts
    end
    return tvb:len()
end

-- libzmq's signature is 0xFF, seven zeros, one more byte and 0x7F. It too may come in pieces.
local function find_greeting(tvb, pinfo, root)
    local start = tvb:len() > 0 and tvb:raw(0, math.min(tvb:len(), 8))
    if not start or start ~= ("\255" .. string.rep("\0", 7)):sub(1, #start) then
        return false
    elseif tvb:len() < SIGNATURE_BYTES then
        pinfo.desegment_offset, pinfo.desegment_len = 0, DESEGMENT_ONE_MORE_SEGMENT
        return true
    elseif tvb(SIGNATURE_BYTES - 1, 1):uint() ~= 0x7F then
        return false
    end
    pinfo.conversation = slotbid
    slotbid.dissector(tvb, pinfo, root)
    return true
end

slotbid:register_heuristic("tcp", find_greeting)
DissectorTable.get("tcp.port"):add(DEFAULT_PORT, slotbid)
