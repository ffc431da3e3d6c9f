"""The UE processes: which UEs each holds, how it joins, and all that it sends besides its bids."""
