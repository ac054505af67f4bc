local users, inOrder, method
local rests = {}

function init(args)
  users = tonumber(args[1])
  method = args[8]
  local body = method == "GET" and "\r\n" or 'Content-Length: 15\r\n\r\n{"name":"acme"}'
  local function add(key)
    rests[#rests + 1] = args[4] .. " HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer " .. key .. "\r\n" .. body
  end
  -- One key, or @ and a file with a line for each user.
  if args[2]:sub(1, 1) == "@" then
    for key in io.lines(args[2]:sub(2)) do add(key) end
  else
    add(args[2])
  end
  inOrder = args[5] == "in-order" and 0
  -- A busy server accepts connections slowly, so for an overload each holds its first request back until all are in.
  local holdMs, toHold = tonumber(args[6]), tonumber(args[7])
  if holdMs > 0 then
    delay = function()
      toHold = toHold - 1
      return toHold >= 0 and holdMs or 0
    end
  end
  math.randomseed(tonumber(args[3]))
end

function request()
  inOrder = inOrder and inOrder % users + 1
  local user = inOrder or math.random(users)
  return method .. " /v1/users/user-" .. user .. (rests[user] or rests[1])
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"requests":%d,"seconds":%f,"refused":%d,"broken":%d,"p50":%f,"p99":%f}',
    summary.requests, summary.duration / 1e6, errors.status, errors.connect + errors.read + errors.write + errors.timeout,
    latency:percentile(50) / 1000, latency:percentile(99) / 1000))
end
