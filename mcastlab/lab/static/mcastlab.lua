-- A Wireshark dissector for what crosses the links of an mcastlab lab: BIER's BitStrings, and the
-- messages of the dense, lsp and forest agents.
--
--     wireshark -X "lua_script:$(mcastlab dissector)" link.pcapng
--
-- The manual's page on each scheme has its formats. Frames from elsewhere are left to Wireshark.

local LABEL_BITS, NSH_BITS, SETS, FOREST_RECORD = 20, 128, 2048, 42
local NSH_ETHERTYPE, NSH_SIZE = 0x894f, 24
local IPV6_EXTRA = 25 -- an IPv6 stream is 0xff and two long addresses, where IPv4's takes 8 bytes
local MPLS_ETHERTYPES, MESSAGE_ETHERTYPE = { 0x8847, 0x8848 }, 0x88b5

local destination_field, source_field = Field.new("eth.dst"), Field.new("eth.src")
local ip, mpls = Dissector.get("ip"), Dissector.get("mpls")
local ethertypes = DissectorTable.get("ethertype")
local arp, nsh = ethertypes:get_dissector(0x0806), ethertypes:get_dissector(NSH_ETHERTYPE)

-- A protocol, and its fields by the last part of their filter names.
local function protocol(name, title, rows)
    local proto, fields, listed = Proto(name, title), {}, {}
    for _, row in ipairs(rows) do
        local key, kind, label, names = table.unpack(row)
        local filter = name .. "." .. key
        if kind:find("^uint") then
            fields[key] = ProtoField[kind](filter, label, row.base or base.DEC, names)
        else
            fields[key] = ProtoField[kind](filter, label)
        end
        table.insert(listed, fields[key])
    end
    proto.fields = listed
    return proto, fields
end

local DENSE_KINDS = {
    [1] = "Prune", [2] = "Graft", [3] = "Graft acknowledgement", [16] = "Label request",
    [17] = "Label release", [18] = "Label reply", [19] = "BLAC address", [20] = "Summary",
    [21] = "Table query", [22] = "Table page",
}
local VERDICTS = { [0] = "None", "Assigned", "Confirmed", "Released", "Refused" }
local LSP_KINDS = {
    "Synced", "Join", "Prune", "Forget", "Mapping", "Withdraw", "Release", "Notification",
}
local LEGS = { [0] = "Source tree", "Shared tree" }
local FOREST_KINDS = {
    "Synced", "Flood", "Prune", "Join", "Graft", "Done", "End", "Repair", "Purge", "Probe", "Cost",
    "Request", "Reply", "Confirm", "Attached", "Keep", "Release", "Detach",
}

local lab, common = protocol("mcastlab", "mcastlab", {
    { "sender", "uint16", "Sending node" },
    { "label", "uint32", "MPLS label" },
    { "origin", "uint16", "Source's node" },
    { "source", "ipv4", "Source" },
    { "group", "ipv4", "Group" },
    { "source6", "ipv6", "Source" },
    { "group6", "ipv6", "Group" },
    { "epoch", "uint64", "Sender's epoch" },
    { "peer_epoch", "uint64", "Receiver's epoch" },
    { "number", "uint64", "Frame number" },
    { "acknowledged", "uint64", "Last frame received in order" },
    { "crc", "uint32", "CRC-32", base = base.HEX },
})
local bier_proto, bier = protocol("mcastlab.bier", "mcastlab BIER", {
    { "set", "uint16", "Set" },
    { "epoch", "uint16", "Epoch of the tables" },
    { "bitstring", "uint24", "BitString", base = base.HEX },
    { "bitstring128", "bytes", "BitString" },
    { "bfr_id", "uint16", "BFR-id" },
    { "bit", "uint8", "Bit of an adjacency" },
    { "entropy", "uint8", "Entropy (the BIFT in use)" },
    { "detour", "uint24", "Detour" },
})
local dense_proto, dense = protocol("mcastlab.dense", "mcastlab dense mode", {
    { "kind", "uint8", "Kind", DENSE_KINDS },
    { "serial", "uint64", "Serial number" },
    { "count", "uint16", "Entries" },
    { "term", "uint64", "Term" },
    { "digest", "uint64", "Digest of the table", base = base.HEX },
    { "first", "uint64", "First label" },
    { "last", "uint64", "Last label" },
    { "verdict", "uint8", "Verdict", VERDICTS },
    { "label", "uint32", "Label" },
})
local lsp_proto, lsp = protocol("mcastlab.lsp", "mcastlab traffic-driven LSPs", {
    { "kind", "uint8", "Kind", LSP_KINDS },
    { "leg", "uint8", "Leg", LEGS },
    { "label", "uint32", "Label" },
    { "root", "uint16", "Root" },
    { "refuser", "uint16", "Node that refused" },
    { "acceptable", "bytes", "Acceptable labels (bit n is label 16 + n)" },
})
local forest_proto, forest = protocol("mcastlab.forest", "mcastlab light-forests", {
    { "kind", "uint8", "Kind", FOREST_KINDS },
    { "generation", "uint64", "Generation" },
    { "labelled", "uint8", "The source sends labels", { [0] = "No", "Yes" } },
    { "label", "uint32", "Label" },
    { "requester", "uint16", "Requester" },
    { "ttl", "uint16", "TTL" },
    { "hops", "uint16", "Hops" },
    { "wait_us", "uint32", "Retry timer in microseconds" },
    { "cost", "double", "Cost" },
})
local malformed = ProtoExpert.new(
    "mcastlab.malformed", "Malformed message", expert.group.MALFORMED, expert.severity.ERROR)
lab.experts = { malformed }

-- Reads fields one after another. `said` collects the Info column.
local Reader = {}
Reader.__index = Reader

local function reader(range, tree, said)
    return setmetatable({ range = range, at = 0, tree = tree, said = said }, Reader)
end

function Reader:left()
    return self.range:len() - self.at
end

function Reader:skip(size)
    if size > self:left() then error({ "it ends too soon" }) end
    self.at = self.at + size
    return self.range:range(self.at - size, size)
end

function Reader:take(field, size)
    local range = self:skip(size)
    self.tree:add(field, range)
    return range
end

-- The next bytes, as a branch of their own.
function Reader:part(size, title)
    local range = self:skip(size)
    return reader(range, self.tree:add(range, title), self.said)
end

function Reader:say(text)
    self.said[#self.said] = self.said[#self.said] .. " " .. text
end

-- The name of the message whose first byte comes next.
function Reader:name(kinds)
    local name = self:left() > 0 and kinds[self.range:range(self.at, 1):uint()]
    if not name then error({ "its kind is unknown" }) end
    table.insert(self.said, name)
    return name
end

-- How many bytes more than an IPv4 stream's the addresses at this offset take.
local function extra(range, at)
    return at < range:len() and range:range(at, 1):uint() == 0xff and IPV6_EXTRA or 0
end

function Reader:channel()
    if extra(self.range, self.at) > 0 then
        self:skip(1)
        local source, group = self:take(common.source6, 16), self:take(common.group6, 16)
        local from = tostring(source:ipv6())
        return self:say(("(%s, %s)"):format(from == "::" and "*" or from, tostring(group:ipv6())))
    end
    local source, group = self:take(common.source, 4), self:take(common.group, 4)
    if group:uint() ~= 0 then
        local from = source:uint() == 0 and "*" or tostring(source:ipv4())
        self:say(("(%s, %s)"):format(from, tostring(group:ipv4())))
    end
end

function Reader:stream()
    self:take(common.origin, 2)
    self:channel()
end

function Reader:label(field)
    local label = self:take(field, 4):uint()
    if label ~= 0 then self:say("label " .. label) end
end

local function dense_message(r)
    r:skip(1)
    r:name(DENSE_KINDS)
    local kind = r:take(dense.kind, 1):uint()
    if kind < 16 then
        r:take(dense.serial, 8)
        return r:stream()
    end
    r:take(common.sender, 2)
    r:take(dense.serial, 8)
    local count = r:take(dense.count, 2):uint()
    if kind >= 19 then
        r:take(kind <= 20 and dense.term or dense.first, 8)
        r:take(kind <= 20 and dense.digest or dense.last, 8)
    end
    for number = 1, count do
        local entry = r:part(15 + extra(r.range, r.at + 7), "Entry " .. number)
        local verdict = entry:take(dense.verdict, 1):uint()
        if verdict ~= 0 then r:say((VERDICTS[verdict] or "?"):lower()) end
        entry:label(dense.label)
        entry:stream()
    end
end

local function lsp_record(outer)
    local name = outer:name(LSP_KINDS)
    local length = outer:left() >= 3 and outer.range:range(outer.at + 1, 2):uint() or 0
    local r = outer:part(3 + length, name)
    r:take(lsp.kind, 1)
    r:skip(2)
    if name == "Join" or name == "Prune" or name == "Forget" then
        r:channel()
        while r:left() > 0 do r:take(lsp.root, 2) end
    elseif name ~= "Synced" then
        r:stream()
        r:take(lsp.leg, 1)
        r:label(lsp.label)
        if name == "Notification" then r:take(lsp.refuser, 2) end
        if r:left() > 0 then r:take(lsp.acceptable, r:left()) end
    end
end

local function forest_record(outer)
    local size = FOREST_RECORD + extra(outer.range, outer.at + 3)
    local r = outer:part(size, outer:name(FOREST_KINDS))
    r:take(forest.kind, 1)
    r:stream()
    r:take(forest.generation, 8)
    r:take(forest.labelled, 1)
    r:label(forest.label)
    r:take(forest.requester, 2)
    r:take(forest.ttl, 2)
    r:take(forest.hops, 2)
    r:take(forest.wait_us, 4)
    r:take(forest.cost, 8)
end

local SESSION_HEADER, CRC = 33, 4

local function session(record)
    return function(r)
        r:skip(1)
        for _, key in ipairs({ "epoch", "peer_epoch", "number", "acknowledged" }) do
            r:take(common[key], 8)
        end
        if r:left() == CRC then table.insert(r.said, "Acknowledgement") end
        while r:left() > CRC do record(r) end
        r:take(common.crc, CRC)
    end
end

local function forest_datagram(r)
    r:skip(1)
    forest_record(r)
    r:take(common.crc, CRC)
end

-- lsp and forest use the same sessions, so only the records tell them apart.
local function has_lsp_records(range)
    local at, last = SESSION_HEADER, range:len() - CRC
    local function number(offset, size) return range:range(at + offset, size):uint() end
    while at + 3 <= last do
        local kind, length = number(0, 1), number(1, 2)
        local fits = kind == 1 and length == 0
        if kind >= 2 and kind <= 4 then
            local addresses = 8 + extra(range, at + 3)
            fits = length >= addresses and (length - addresses) % 2 == 0
        elseif kind >= 5 and kind <= 8 and extra(range, at + 5) > 0 then
            fits = length >= 40 and at + 43 <= last and number(22, 1) == 0xff and number(38, 1) <= 1
        elseif kind >= 5 and kind <= 8 then
            fits = length >= 15 and at + 18 <= last
                and math.floor(number(9, 1) / 16) == 14 and number(13, 1) <= 1 -- group and leg
        end
        if not fits then return false end
        at = at + 3 + length
    end
    return at == last
end

local function has_forest_records(range)
    local at, last = SESSION_HEADER, range:len() - CRC
    while at < last do at = at + FOREST_RECORD + extra(range, at + 3) end
    return at == last
end

-- The Protocol column, the protocol, and how to read the message.
local function recognised(range)
    local first = range:range(0, 1):uint()
    if first == 0xd1 then return { "Dense", dense_proto, dense_message } end
    if first == 0xf0 then return { "Forest", forest_proto, forest_datagram } end
    local records = range:len() - SESSION_HEADER - CRC
    if first ~= 1 or records < 0 then return nil end
    if records == 0 then return { "Session", lab, session() } end
    if has_lsp_records(range) then return { "LSP", lsp_proto, session(lsp_record) } end
    if has_forest_records(range) then return { "Forest", forest_proto, session(forest_record) } end
end

local function message(range, pinfo, root)
    local known = recognised(range)
    pinfo.cols.protocol = known and known[1] or "mcastlab"
    if not known then -- perhaps a plug-in's
        pinfo.cols.info = "Unknown message"
        return Dissector.get("data"):call(range:tvb(), pinfo, root)
    end
    local tree, said = root:add(known[2], range), {}
    local whole, problem = pcall(known[3], reader(range, tree, said))
    if not whole then
        if type(problem) ~= "table" then error(problem) end
        tree:add_proto_expert_info(malformed, "Malformed message: " .. problem[1])
        table.insert(said, "[Malformed]")
    end
    pinfo.cols.info = table.concat(said, "; ")
end

-- To a neighbour: a length, since a link may pad the frame, and the message.
local function neighbour_message(tvb, pinfo, root)
    local tree = root:add(lab, tvb(), "mcastlab message to a neighbour")
    tree:add(common.sender, source_field().range:range(4, 2))
    local length = tvb:len() >= 2 and tvb(0, 2):uint() or 0
    if length == 0 or tvb:len() < 2 + length then
        return tree:add_proto_expert_info(malformed, "Malformed message: its length is wrong")
    end
    tree:set_len(2)
    message(tvb(2, length), pinfo, root)
end

-- `range` begins with the BitString. Under BIER-TE its bits name adjacencies, not nodes.
local function bitstring(range, length, destination, pinfo, root)
    local is_te, low = destination:range(1, 1):uint() == 0xb2, destination:range(4, 2)
    local set = is_te and low:uint() or low:uint() % SETS
    local tree, bits, ids = root:add(bier_proto, range), "", {}
    tree:add(bier.set, low, set)
    if low:uint() ~= set then tree:add(bier.entropy, low, math.floor(low:uint() / SETS)) end
    tree:add(bier.epoch, destination:range(2, 2))
    local item = length == NSH_BITS and tree:add(bier.bitstring128, range)
        or tree:add(bier.bitstring, range, range:bitfield(0, length))
    for position = 1, length do
        local digit = range:bitfield(length - position, 1)
        bits = digit .. bits
        if digit == 1 then
            table.insert(ids, is_te and position or set * length + position)
            tree:add(is_te and bier.bit or bier.bfr_id, range, ids[#ids])
        end
    end
    if length == LABEL_BITS then item:append_text(" (" .. bits .. ")") end
    local summary = (is_te and "BIER-TE bits " or "BFR-ids ")
        .. (#ids > 0 and table.concat(ids, ", ") or "none")
    tree:append_text(", " .. summary)
    pinfo.cols.info = "[" .. summary .. "] "
    pinfo.cols.info:fence()
    return tree
end

-- Wireshark shows by itself what the other dissector finds malformed.
local function hand_to(dissector, tvb, pinfo, root)
    pcall(dissector.call, dissector, tvb, pinfo, root)
end

-- The size of a label stack, or nil if no whole stack with something under it was captured.
local function stack_size(tvb)
    for size = 4, tvb:len() - 1, 4 do
        if tvb(size - 4, 4):bitfield(23, 1) == 1 then return size end
    end
end

-- Wireshark guesses what lies under labels, and gives labels 13 and 14 meanings that a BitString
-- does not have. Wherever it would be wrong, the labels are shown here instead.
local function labelled(tvb, pinfo, root)
    local size, destination = stack_size(tvb), destination_field()
    if not (size and destination) then return hand_to(mpls, tvb, pinfo, root) end
    local to, bottom, payload = destination.range:bytes():tohex(), tvb(size - 4, 4), tvb(size)
    local function under_labels()
        local tree = root:add(lab, tvb(0, size), "mcastlab labels")
        for at = 0, size - 4, 4 do tree:add(common.label, tvb(at, 3), tvb(at, 3):bitfield(0, 20)) end
        return payload:tvb()
    end
    if to:find("^03B1") then
        bitstring(bottom:range(0, 3), LABEL_BITS, destination.range, pinfo, root)
        local label = bottom:bitfield(0, 20)
        if label == 13 or label == 14 then return hand_to(ip, under_labels(), pinfo, root) end
    elseif to:find("^036D640[04]") then
        return message(under_labels()(), pinfo, root)
    elseif payload:len() >= 28 and payload:range(0, 6):bytes():tohex() == "000108000604" then
        return hand_to(arp, under_labels(), pinfo, root) -- on a lightpath
    end
    hand_to(mpls, tvb, pinfo, root)
end

local message_ethertype = Proto("mcastlab.message", "mcastlab message to a neighbour")

function message_ethertype.dissector(tvb, pinfo, root)
    local source = source_field()
    if not (source and source.range:bytes():tohex():find("^026D6300")) then return 0 end
    neighbour_message(tvb, pinfo, root)
    return tvb:len()
end

function lab.dissector(tvb, pinfo, root)
    labelled(tvb, pinfo, root)
    return tvb:len()
end

local nsh_ethertype = Proto("mcastlab.nsh", "mcastlab BitString in a Network Service Header")

function nsh_ethertype.dissector(tvb, pinfo, root)
    local destination = destination_field()
    local is_ours = destination and destination.range:bytes():tohex():find("^03B[12]")
    if is_ours and tvb:len() >= NSH_SIZE then
        local tree = bitstring(tvb(8, 16), NSH_BITS, destination.range, pinfo, root)
        if tvb(4, 3):uint() ~= 0 then tree:add(bier.detour, tvb(4, 3)) end
    end
    hand_to(nsh, tvb, pinfo, root)
    return tvb:len()
end

ethertypes:add(NSH_ETHERTYPE, nsh_ethertype)
ethertypes:add(MESSAGE_ETHERTYPE, message_ethertype)
for _, ethertype in ipairs(MPLS_ETHERTYPES) do ethertypes:add(ethertype, lab) end
