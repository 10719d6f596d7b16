-- For wrk: one call, as each user in turn. The arguments are a file of JWTs, the body and an API key.
local requests, at = {}, 0

function init(args)
  local body, key = args[2] ~= "" and args[2] or nil, args[3] ~= "" and args[3] or nil
  for jwt in io.lines(args[1]) do
    local headers = { Authorization = "Bearer " .. jwt, ["Content-Type"] = "application/json", ["X-API-Key"] = key }
    requests[#requests + 1] = wrk.format(body and "POST" or "GET", nil, headers, body)
  end
  print("ready")
  io.stdout:flush()
end

function request()
  at = at % #requests + 1
  return requests[at]
end

function done(summary)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  print(string.format("result %d %d %d", summary.requests, summary.bytes, failed))
end
