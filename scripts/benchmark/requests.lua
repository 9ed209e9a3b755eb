-- For wrk: `-- METHOD FILE`, where FILE has a path on each line.
-- A GET asks for a random one. Any other method sends 16 KiB to each in turn, with a new number for any {n}.
-- luacheck: globals init request wrk

local method, body
local paths, gets, sent = {}, {}, 0

function init(arguments)
  method = arguments[1]
  for path in io.lines(arguments[2]) do
    table.insert(paths, path)
    table.insert(gets, wrk.format("GET", path))
  end
  body = assert(io.open("/dev/urandom", "rb")):read(16384)
end

function request()
  if method == "GET" then
    return gets[math.random(#gets)]
  end
  sent = sent + 1
  return wrk.format(method, (paths[(sent - 1) % #paths + 1]:gsub("{n}", sent)), nil, body)
end
