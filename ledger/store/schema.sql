CREATE TABLE events (seq INTEGER PRIMARY KEY, body TEXT NOT NULL);
CREATE TABLE attachments (digest TEXT PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE checkpoints (size INTEGER PRIMARY KEY, note TEXT NOT NULL);
CREATE TABLE cosignatures (size INTEGER, witness TEXT, line TEXT NOT NULL, PRIMARY KEY (size, witness)) WITHOUT ROWID;
CREATE TABLE leaf_index (first_seq INTEGER PRIMARY KEY, hashes BLOB NOT NULL);
CREATE TABLE node_index (level INTEGER, position INTEGER, hash BLOB NOT NULL, PRIMARY KEY (level, position)) WITHOUT ROWID;
CREATE TABLE slot_index (slot INTEGER PRIMARY KEY, first_seq INTEGER NOT NULL);
CREATE TABLE reading_index (slot INTEGER, seq INTEGER, stop_seq INTEGER NOT NULL, PRIMARY KEY (slot, seq)) WITHOUT ROWID;
CREATE TABLE excerpt (first_slot INTEGER NOT NULL, stop_slot INTEGER NOT NULL);

CREATE VIEW slots AS
SELECT slot, strftime('%Y-%m-%dT%H:%M:%SZ', json_extract(body, '$.start'), 'unixepoch') AS slot_start,
  first_seq
FROM slot_index JOIN events ON seq = first_seq;

CREATE VIEW orders AS
SELECT seq, json_extract(body, '$.slot') AS slot, json_extract(body, '$.at') AS at_ms,
  json_extract(body, '$.trader') AS trader, json_extract(body, '$.id') AS id,
  json_extract(body, '$.side') AS side, json_extract(body, '$.wh') AS energy_wh,
  json_extract(body, '$.price') AS price_micro_per_kwh,
  json_extract(body, '$.max_charge') AS max_charge_micro_per_kwh
FROM events WHERE json_extract(body, '$.type') = 'order';

CREATE VIEW verdicts AS
SELECT seq, json_extract(body, '$.slot') AS slot, json_extract(body, '$.buyer') AS buyer,
  json_extract(body, '$.seller') AS seller, json_extract(body, '$.asked') AS asked_wh,
  json_extract(body, '$.wh') AS permitted_wh, json_extract(body, '$.binding[0]') AS binding_kind,
  json_extract(body, '$.binding[1]') AS binding_name
FROM events WHERE json_extract(body, '$.type') = 'verdict';

CREATE VIEW trades AS
SELECT seq, json_extract(body, '$.slot') AS slot, json_extract(body, '$.buyer') AS buyer,
  json_extract(body, '$.seller') AS seller, json_extract(body, '$.wh') AS energy_wh,
  json_extract(body, '$.price') AS price_micro_per_kwh,
  (SELECT sum(value) FROM json_each(body, '$.buyer_pays'))
    + (SELECT sum(value) FROM json_each(body, '$.seller_pays')) AS charge_micro
FROM events WHERE json_extract(body, '$.type') = 'trade';

CREATE VIEW postings AS
SELECT seq, json_extract(body, '$.slot') AS slot, json_extract(value, '$[0]') AS account,
  json_extract(body, '$.item') AS item, json_extract(value, '$[1]') AS energy_wh,
  json_extract(value, '$[2]') AS amount_micro
FROM events, json_each(body, '$.rows') WHERE json_extract(body, '$.type') = 'postings';

CREATE VIEW readings AS
SELECT seq, json_extract(body, '$.slot') AS slot, json_extract(value, '$[0]') AS household,
  json_extract(body, '$.revision') AS revision, json_extract(value, '$[1]') AS import_wh,
  json_extract(value, '$[2]') AS export_wh
FROM events, json_each(body, '$.rows') WHERE json_extract(body, '$.type') = 'readings';

CREATE VIEW balances AS
SELECT account, sum(amount_micro) AS amount_micro FROM postings GROUP BY account;
