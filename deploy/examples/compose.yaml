# An open cell. Put this file and the Containerfile in the top folder of a clone of slotbid:
#     docker compose up --detach --scale ue=8
# The cell has room for 20 UEs, unless SLOTBID_UES gives another number.
name: slotbid

x-slotbid: &slotbid
  build:
    context: .
    dockerfile: Containerfile
  # Without an init process, a UE that is still waiting for its cell would ignore SIGTERM.
  init: true
  stop_grace_period: 30s

services:
  keygen:
    <<: *slotbid
    entrypoint: [sh, -c, "test -e keys/server.key || slotbid keygen keys"]
    volumes:
      - keys:/var/lib/slotbid/keys

  bs:
    <<: *slotbid
    command: [bs, --open, --paced]
    environment:
      SLOTBID_BIND: tcp://*:5555
      SLOTBID_KEYS: keys/server.key
      SLOTBID_OUT: records
      SLOTBID_PROMETHEUS: 0.0.0.0:9555
      SLOTBID_UES: ${SLOTBID_UES:-20}
    volumes:
      - keys:/var/lib/slotbid/keys:ro
      - records:/var/lib/slotbid/records
    ports:
      - 127.0.0.1:9555:9555
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.build_opener(r.ProxyHandler({})).open("http://127.0.0.1:9555/healthz")
      interval: 10s
      timeout: 10s
      start_period: 30s
    depends_on:
      keygen:
        condition: service_completed_successfully
    restart: unless-stopped

  ue:
    <<: *slotbid
    command: [ue, --stay]
    environment:
      SLOTBID_CONNECT: tcp://bs:5555
      SLOTBID_KEYS: keys/client.key
    volumes:
      - keys:/var/lib/slotbid/keys:ro
    depends_on:
      - bs
    restart: unless-stopped

volumes:
  keys:
  records:
