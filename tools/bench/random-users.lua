local users, rest, inOrder

function init(args)
  users = tonumber(args[1])
  rest = "/token" .. args[4] .. " HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer " .. args[2] .. "\r\n\r\n"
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
  return "GET /v1/users/user-" .. (inOrder or math.random(users)) .. rest
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"requests":%d,"seconds":%f,"refused":%d,"broken":%d,"p50":%f,"p99":%f}',
    summary.requests, summary.duration / 1e6, errors.status, errors.connect + errors.read + errors.write + errors.timeout,
    latency:percentile(50) / 1000, latency:percentile(99) / 1000))
end
