PRAGMA journal_mode = WAL;
PRAGMA user_version = 1;
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE entries (
    n    INTEGER PRIMARY KEY AUTOINCREMENT,
    body TEXT NOT NULL,
    hash TEXT NOT NULL
);
INSERT INTO entries VALUES(1,'{"n":1,"at":"2026-12-20T03:20:49.860Z","kind":"intent","id":"fe97b373-3ffd-4aad-ab39-b7bb9b47c82d","envelope":{"version":"0.1","invocation_id":"fe97b373-3ffd-4aad-ab39-b7bb9b47c82d","tool_version":"0.1.0","profile":"sample","environment":"Production","company":"Sample Traders","method":"POST","endpoint":"Create_VendorPayment_PAG30060","resolved_url":"http://127.0.0.1:40443/","record_id":null,"dry_run":false,"status":"unknown","exit_code":10,"bc_correlation_id":null,"telemetry_event_id":null,"audit_log_offset":1,"started_at":"2026-12-20T03:20:49.794Z","duration_ms":0,"code":"OUTCOME_UNKNOWN","replayed":false,"idempotency_key":"first","agent":"default"},"intent":{"operation":{"action":"Create_VendorPayment_PAG30060","effect":"create","arguments":{"vendorNumber":"V100","amount":10},"beside":null},"reason":null,"facts":{"subject":"The new payment","amount":[{"amount":"10","currency":"USD"}],"spend":[{"amount":"10","currency":"USD"}],"spends":true,"moves_money":true,"local_currency":null,"currencies":["USD"],"parties":[{"id":"e8abf396-8500-497e-aeb2-884782157de3","number":"V100","name":"Notional Timber","partial":false,"self_named":false}],"values":{},"discount_percent":null,"credited_on":null,"unknown":{},"taught_by":null,"lines":[],"lines_left_out":0,"old":{}},"decision":"allow","approval":null,"before":null,"clock_offset":0}}','9f350773b4a24d081f52c28a23b217887544049d26114decf183c40680bd7824');
INSERT INTO entries VALUES(2,'{"n":2,"at":"2026-12-20T03:20:49.879Z","kind":"outcome","id":"fe97b373-3ffd-4aad-ab39-b7bb9b47c82d","envelope":{"version":"0.1","invocation_id":"fe97b373-3ffd-4aad-ab39-b7bb9b47c82d","tool_version":"0.1.0","profile":"sample","environment":"Production","company":"Sample Traders","method":"POST","endpoint":"Create_VendorPayment_PAG30060","resolved_url":"http://127.0.0.1:40443/","record_id":"def2bab2-4b6d-449c-b9fe-8ab29f7c8bbe","dry_run":false,"status":"succeeded","exit_code":0,"bc_correlation_id":"1a3a4416-4ba4-4312-bdd7-dce0ba272712","telemetry_event_id":null,"audit_log_offset":1,"started_at":"2026-12-20T03:20:49.794Z","duration_ms":84,"code":null,"replayed":false,"idempotency_key":"first","agent":"default"},"by":"answer"}','30b7cee7df7aa1c8791ddda190fe04e71e2eef6f0d36a5f5d6b41f47f56560a3');
INSERT INTO entries VALUES(3,'{"n":3,"at":"2026-12-20T03:20:49.879Z","kind":"alert","id":"fe97b373-3ffd-4aad-ab39-b7bb9b47c82d","alert":"first_payment","message":"The new payment: 10.00 USD is the first payment to Notional Timber (V100) through this proxy."}','53071b2ebb1258e55166eb167b1f5ad725765f08f25f0862d4709c8cef71a508');
INSERT INTO entries VALUES(4,'{"n":4,"at":"2026-12-20T03:20:49.953Z","kind":"intent","id":"f2f18f14-7b7a-4d76-b087-8299a22a0da9","envelope":{"version":"0.1","invocation_id":"f2f18f14-7b7a-4d76-b087-8299a22a0da9","tool_version":"0.1.0","profile":"sample","environment":"Production","company":"Sample Traders","method":"POST","endpoint":"Create_VendorPayment_PAG30060","resolved_url":"http://127.0.0.1:40443/","record_id":null,"dry_run":false,"status":"unknown","exit_code":10,"bc_correlation_id":null,"telemetry_event_id":null,"audit_log_offset":4,"started_at":"2026-12-20T03:20:49.935Z","duration_ms":0,"code":"OUTCOME_UNKNOWN","replayed":false,"idempotency_key":null,"agent":"default"},"intent":{"operation":{"action":"Create_VendorPayment_PAG30060","effect":"create","arguments":{"vendorNumber":"V100","amount":100},"beside":null},"reason":null,"facts":{"subject":"The new payment","amount":[{"amount":"100","currency":"USD"}],"spend":[{"amount":"100","currency":"USD"}],"spends":true,"moves_money":true,"local_currency":null,"currencies":["USD"],"parties":[{"id":"e8abf396-8500-497e-aeb2-884782157de3","number":"V100","name":"Notional Timber","partial":false,"self_named":false}],"values":{},"discount_percent":null,"credited_on":null,"unknown":{},"taught_by":null,"lines":[],"lines_left_out":0,"old":{}},"decision":"allow","approval":null,"before":null,"clock_offset":0}}','0eab840ae452e694f2a797223fa08fcc0a3a751591e8d07d64d1d06e51167b3d');
INSERT INTO entries VALUES(5,'{"n":5,"at":"2026-12-20T03:20:49.963Z","kind":"outcome","id":"f2f18f14-7b7a-4d76-b087-8299a22a0da9","envelope":{"version":"0.1","invocation_id":"f2f18f14-7b7a-4d76-b087-8299a22a0da9","tool_version":"0.1.0","profile":"sample","environment":"Production","company":"Sample Traders","method":"POST","endpoint":"Create_VendorPayment_PAG30060","resolved_url":"http://127.0.0.1:40443/","record_id":"17b9417f-2942-48c4-8273-f93cd7ace329","dry_run":false,"status":"succeeded","exit_code":0,"bc_correlation_id":"cc236d19-0ec6-4c1d-851d-62edd5ae33ec","telemetry_event_id":null,"audit_log_offset":4,"started_at":"2026-12-20T03:20:49.935Z","duration_ms":28,"code":null,"replayed":false,"idempotency_key":null,"agent":"default"},"by":"answer"}','759ce7849052518a4259c9050ed0e8824dc35e83fe2699d7b8ab7b8fd9197231');
INSERT INTO entries VALUES(6,'{"n":6,"at":"2026-12-20T03:20:49.963Z","kind":"alert","id":"f2f18f14-7b7a-4d76-b087-8299a22a0da9","alert":"large_amount","message":"The new payment: 100.00 USD is over three times the 30-day average of 10.00 USD."}','1dbe3f3f6a26b5e3fff47d6b35e0fa1c663a1d324122a379d7d6c9a3c9e037b8');
INSERT INTO entries VALUES(7,'{"n":7,"at":"2026-12-20T03:20:49.971Z","kind":"batch","id":"e03d771e-44b2-4a9e-8699-d878cc1d48a0","envelope":{"version":"0.1","invocation_id":"e03d771e-44b2-4a9e-8699-d878cc1d48a0","tool_version":"0.1.0","profile":"sample","environment":"Production","company":"Sample Traders","method":"BATCH_RUN","endpoint":"batch","resolved_url":"http://127.0.0.1:40443/","record_id":"95d3533f-94b9-4cab-b5d0-e391a1f2fd1c","dry_run":false,"status":"succeeded","exit_code":0,"bc_correlation_id":null,"telemetry_event_id":null,"audit_log_offset":7,"started_at":"2026-12-20T03:20:49.917Z","duration_ms":54,"code":null,"replayed":false,"idempotency_key":null,"agent":"default"},"intent":{"operation":{"action":"batch","effect":"action","arguments":{},"beside":null},"reason":null,"facts":null,"decision":null,"approval":null,"before":null,"clock_offset":0}}','f39375d697135129e4d05544ebcf9228a0b88b3f5274232f1f00c98fa39980e2');
INSERT INTO entries VALUES(8,'{"n":8,"at":"2026-12-20T03:20:50.028Z","kind":"approval","id":"ap-69a993363c","state":"pending","shown":{"agent":"default","environment":"Production","company":"Sample Traders","tool":"Create_VendorPayment_PAG30060","effect":"create","arguments":{"vendorNumber":"V100","amount":900},"reason":null,"facts":{"subject":"The new payment","amount":[{"amount":"900","currency":"USD"}],"spend":[{"amount":"900","currency":"USD"}],"spends":true,"moves_money":true,"local_currency":null,"currencies":["USD"],"parties":[{"id":"e8abf396-8500-497e-aeb2-884782157de3","number":"V100","name":"Notional Timber","partial":false,"self_named":false}],"values":{},"discount_percent":null,"credited_on":null,"unknown":{},"taught_by":null,"lines":[],"lines_left_out":0,"old":{}},"rules":[{"rule":"limits.approve_above","code":"APPROVAL_REQUIRED","message":"The new payment totals 900.00 USD; a person must approve anything above 500.00 USD.","layer":"policy"}],"needs_code":false}}','4f4544718a8a8a15eeac261d53c896535c889f7022f4bad980023fe947906abf');
INSERT INTO entries VALUES(9,'{"n":9,"at":"2026-12-20T03:20:50.035Z","kind":"refusal","id":"aabf30b8-3211-4daa-b49a-b4369b152742","envelope":{"version":"0.1","invocation_id":"aabf30b8-3211-4daa-b49a-b4369b152742","tool_version":"0.1.0","profile":"sample","environment":"Production","company":"Sample Traders","method":"POST","endpoint":"Create_VendorPayment_PAG30060","resolved_url":"http://127.0.0.1:40443/","record_id":null,"dry_run":false,"status":"failed","exit_code":11,"bc_correlation_id":null,"telemetry_event_id":null,"audit_log_offset":9,"started_at":"2026-12-20T03:20:50.009Z","duration_ms":25,"code":"APPROVAL_REQUIRED","replayed":false,"idempotency_key":null,"agent":"default"},"intent":{"operation":{"action":"Create_VendorPayment_PAG30060","effect":"create","arguments":{"vendorNumber":"V100","amount":900},"beside":null},"reason":null,"facts":{"subject":"The new payment","amount":[{"amount":"900","currency":"USD"}],"spend":[{"amount":"900","currency":"USD"}],"spends":true,"moves_money":true,"local_currency":null,"currencies":["USD"],"parties":[{"id":"e8abf396-8500-497e-aeb2-884782157de3","number":"V100","name":"Notional Timber","partial":false,"self_named":false}],"values":{},"discount_percent":null,"credited_on":null,"unknown":{},"taught_by":null,"lines":[],"lines_left_out":0,"old":{}},"decision":"approve","approval":"ap-69a993363c","before":null,"clock_offset":0},"error":{"category":"flow","code":"APPROVAL_REQUIRED","message":"The new payment totals 900.00 USD; a person must approve anything above 500.00 USD. Nothing was sent; approval ap-69a993363c is waiting.","requiredAction":"Ask the user to answer the approval. Then repeat the call unchanged, or call bc_proxy_wait with details.approvalId.","retryable":false,"retryAfter":null,"correlationId":null,"details":{"approvalId":"ap-69a993363c","violations":[{"rule":"limits.approve_above","code":"APPROVAL_REQUIRED","message":"The new payment totals 900.00 USD; a person must approve anything above 500.00 USD.","layer":"policy"}]}}}','d2edabb69d0dd52833f587b4c1f8cc5ebc9c1ca0ffc86e36ed5fe1c018301a46');
INSERT INTO entries VALUES(10,'{"n":10,"at":"2026-12-20T03:20:50.188Z","kind":"intent","id":"fb6a951b-aec9-4a35-838e-413511c53ea9","envelope":{"version":"0.1","invocation_id":"fb6a951b-aec9-4a35-838e-413511c53ea9","tool_version":"0.1.0","profile":"sample","environment":"Production","company":"Sample Traders","method":"POST","endpoint":"Create_VendorPayment_PAG30060","resolved_url":"http://127.0.0.1:40443/","record_id":null,"dry_run":false,"status":"unknown","exit_code":10,"bc_correlation_id":null,"telemetry_event_id":null,"audit_log_offset":10,"started_at":"2026-12-20T03:20:50.160Z","duration_ms":0,"code":"OUTCOME_UNKNOWN","replayed":false,"idempotency_key":null,"agent":"default"},"intent":{"operation":{"action":"Create_VendorPayment_PAG30060","effect":"create","arguments":{"vendorNumber":"V200","amount":20},"beside":null},"reason":null,"facts":{"subject":"The new payment","amount":[{"amount":"20","currency":"USD"}],"spend":[{"amount":"20","currency":"USD"}],"spends":true,"moves_money":true,"local_currency":null,"currencies":["USD"],"parties":[{"id":"6dfd602e-637d-43df-acbb-6cc69e46d1bb","number":"V200","name":"Placeholder Paper","partial":false,"self_named":false}],"values":{},"discount_percent":null,"credited_on":null,"unknown":{},"taught_by":null,"lines":[],"lines_left_out":0,"old":{}},"decision":"allow","approval":null,"before":null,"clock_offset":0}}','da8d10bff1de2e307aa71219497fa8fc6ecc37317c5856246a09ce86b25c90a4');
INSERT INTO entries VALUES(11,'{"n":11,"at":"2026-12-20T03:20:50.214Z","kind":"outcome","id":"fb6a951b-aec9-4a35-838e-413511c53ea9","envelope":{"version":"0.1","invocation_id":"fb6a951b-aec9-4a35-838e-413511c53ea9","tool_version":"0.1.0","profile":"sample","environment":"Production","company":"Sample Traders","method":"POST","endpoint":"Create_VendorPayment_PAG30060","resolved_url":"http://127.0.0.1:40443/","record_id":null,"dry_run":false,"status":"unknown","exit_code":10,"bc_correlation_id":null,"telemetry_event_id":null,"audit_log_offset":10,"started_at":"2026-12-20T03:20:50.160Z","duration_ms":53,"code":"OUTCOME_UNKNOWN","replayed":false,"idempotency_key":null,"agent":"default"},"error":{"category":"flow","code":"OUTCOME_UNKNOWN","message":"It is not known whether write fb6a951b-aec9-4a35-838e-413511c53ea9 ran. The connection to 127.0.0.1 broke: client error (SendRequest): connection closed before message completed. Business Central does not show it yet, but may take ten minutes to finish a request. The same call is held back until this is settled.","requiredAction":"Do not make this change another way. Call bc_proxy_wait with details.id, or have a person check Business Central and run `bc-mcp-proxy journal resolve`.","retryable":false,"retryAfter":null,"correlationId":null,"details":{"id":"fb6a951b-aec9-4a35-838e-413511c53ea9","cause":"NETWORK"}},"by":"read-back"}','42f7a0027c3ca8c5c27ea5a571dca3874d4aa5661cc3aaf470daf2c534c86450');
INSERT INTO entries VALUES(12,'{"n":12,"at":"2026-12-20T03:20:50.245Z","kind":"enrollment","id":"totp"}','65977e7809349a4287a081303b128e91078c10fdc4f7823541ce449065c1f042');
INSERT INTO entries VALUES(13,'{"n":13,"at":"2026-12-20T03:20:50.280Z","kind":"freeze","id":"freeze","reason":"Sample","via":"command"}','2581f56c9213cf9fd7db1f271b539f051149b8b54606ba7773166fcdb9815754');
CREATE TABLE writes (
    n            INTEGER PRIMARY KEY, -- its first entry
    last         INTEGER NOT NULL,    -- the entry that holds its current envelope
    id           TEXT NOT NULL UNIQUE,
    at           INTEGER NOT NULL,
    state        TEXT NOT NULL,       -- pending, unknown, succeeded, failed; or unsent if this call sent nothing
    scope        TEXT NOT NULL,
    fingerprint  TEXT NOT NULL,
    agent        TEXT NOT NULL,
    key          TEXT,
    step         TEXT,                -- run id and step name
    likeness     TEXT,
    document     TEXT,
    record       TEXT,
    posts_journal INTEGER NOT NULL,
    owner        TEXT NOT NULL,       -- the process that sent it
    follows      INTEGER,             -- the write whose outcome this call repeated
    told         INTEGER NOT NULL DEFAULT 0,
    was_unknown  INTEGER NOT NULL DEFAULT 0,
    settle_after INTEGER NOT NULL DEFAULT 0
);
INSERT INTO writes VALUES(1,2,'fe97b373-3ffd-4aad-ab39-b7bb9b47c82d',1797736849860,'succeeded','277e97f768db65e59437','9dbc201b4bc379ddde214cd73f6a67c2f37832fa165e5135cbee6e7e3288364c','default','first',NULL,'60b17a7dd5f767b3234b5be8d9afefdbbc44f7c8162a9ee74ce884a916fe487d','journal','def2bab2-4b6d-449c-b9fe-8ab29f7c8bbe',0,'9c97fa341ac38ff0',NULL,1,0,1797737450860);
INSERT INTO writes VALUES(4,5,'f2f18f14-7b7a-4d76-b087-8299a22a0da9',1797736849953,'succeeded','277e97f768db65e59437','195ec7627d3d766e7683c9f5e9d0a70d6fc84d3aa33f582cf5a7f2c889b398b3','default',NULL,'95d3533f-94b9-4cab-b5d0-e391a1f2fd1c/step1','bbe71aeec0bc637709945bf5b8c41b806192439eeeac4c92252c2d1930ed4208','journal','17b9417f-2942-48c4-8273-f93cd7ace329',0,'a41e5699e1e4ebc2',NULL,1,0,1797737450953);
INSERT INTO writes VALUES(7,7,'e03d771e-44b2-4a9e-8699-d878cc1d48a0',1797736849971,'unsent','277e97f768db65e59437','e1d430f07b02a30d1d72f6614a72df03e0b3be3470aba78574fd070c515edc4b','default',NULL,NULL,NULL,NULL,NULL,0,'a41e5699e1e4ebc2',NULL,0,0,0);
INSERT INTO writes VALUES(9,9,'aabf30b8-3211-4daa-b49a-b4369b152742',1797736850035,'unsent','277e97f768db65e59437','234cbe83e8babd27225eb7ae08d9c3410d82da5e4f6f9b5e71ff53ed91d49087','default',NULL,NULL,NULL,'journal',NULL,0,'0220fa9930d8d968',NULL,0,0,0);
INSERT INTO writes VALUES(10,11,'fb6a951b-aec9-4a35-838e-413511c53ea9',1797736850188,'unknown','277e97f768db65e59437','ea9a01a079a89c5cccdd6d5d183862c367b514f4d380b8593013c5c156024ca2','default',NULL,NULL,'9bcbd7f14a5d82d432031469d269fb874e5579d2739c094fe64995650984901a','journal',NULL,0,'4c45d5972c3df003',NULL,0,1,1797737451188);
CREATE TABLE results (
    n    INTEGER PRIMARY KEY,
    at   INTEGER NOT NULL,
    body TEXT NOT NULL
);
INSERT INTO results VALUES(1,1797736849879,'{"content":[{"type":"text","text":"{\"@odata.etag\":\"W/\\\"Jz62\\\"\",\"id\":\"def2bab2-4b6d-449c-b9fe-8ab29f7c8bbe\",\"journalId\":\"28ca2204-0e69-4e75-8e49-5e5f10b049c1\",\"lineNumber\":610000,\"postingDate\":\"2026-12-20\",\"documentNumber\":\"\",\"externalDocumentNumber\":\"\",\"amount\":10,\"description\":\"\",\"comment\":\"\",\"vendorId\":\"e8abf396-8500-497e-aeb2-884782157de3\",\"vendorNumber\":\"V100\",\"appliesToInvoiceNumber\":\"\",\"lastModifiedDateTime\":\"2026-12-20T03:20:49.873Z\"}"}],"isError":false}');
INSERT INTO results VALUES(4,1797736849963,'{"content":[{"type":"text","text":"{\"@odata.etag\":\"W/\\\"Jz63\\\"\",\"id\":\"17b9417f-2942-48c4-8273-f93cd7ace329\",\"journalId\":\"28ca2204-0e69-4e75-8e49-5e5f10b049c1\",\"lineNumber\":620000,\"postingDate\":\"2026-12-20\",\"documentNumber\":\"\",\"externalDocumentNumber\":\"\",\"amount\":100,\"description\":\"\",\"comment\":\"\",\"vendorId\":\"e8abf396-8500-497e-aeb2-884782157de3\",\"vendorNumber\":\"V100\",\"appliesToInvoiceNumber\":\"\",\"lastModifiedDateTime\":\"2026-12-20T03:20:49.961Z\"}"}],"isError":false}');
CREATE TABLE ledger (
    series TEXT NOT NULL,
    at     INTEGER NOT NULL,
    write  INTEGER NOT NULL,
    amount TEXT NOT NULL,
    total  TEXT NOT NULL,
    count  INTEGER NOT NULL
);
INSERT INTO ledger VALUES('write	all	',1797736849860,1,'0','0',1);
INSERT INTO ledger VALUES('move	all	',1797736849860,1,'0','0',1);
INSERT INTO ledger VALUES('write	agent default	',1797736849860,1,'0','0',1);
INSERT INTO ledger VALUES('move	agent default	',1797736849860,1,'0','0',1);
INSERT INTO ledger VALUES('spend	all	USD',1797736849860,1,'10','10',1);
INSERT INTO ledger VALUES('spend	agent default	USD',1797736849860,1,'10','10',1);
INSERT INTO ledger VALUES('write	all	',1797736849953,4,'0','0',2);
INSERT INTO ledger VALUES('move	all	',1797736849953,4,'0','0',2);
INSERT INTO ledger VALUES('write	agent default	',1797736849953,4,'0','0',2);
INSERT INTO ledger VALUES('move	agent default	',1797736849953,4,'0','0',2);
INSERT INTO ledger VALUES('spend	all	USD',1797736849953,4,'100','110',2);
INSERT INTO ledger VALUES('spend	agent default	USD',1797736849953,4,'100','110',2);
INSERT INTO ledger VALUES('write	all	',1797736850188,10,'0','0',3);
INSERT INTO ledger VALUES('move	all	',1797736850188,10,'0','0',3);
INSERT INTO ledger VALUES('write	agent default	',1797736850188,10,'0','0',3);
INSERT INTO ledger VALUES('move	agent default	',1797736850188,10,'0','0',3);
INSERT INTO ledger VALUES('spend	all	USD',1797736850188,10,'20','130',3);
INSERT INTO ledger VALUES('spend	agent default	USD',1797736850188,10,'20','130',3);
CREATE TABLE parties (
    role  TEXT NOT NULL,              -- "paid", or "lock" and whose
    key   TEXT NOT NULL,
    at    INTEGER NOT NULL,
    write INTEGER NOT NULL,
    body  TEXT NOT NULL
);
INSERT INTO parties VALUES('paid','v100',1797736849963,1,'{"id":"e8abf396-8500-497e-aeb2-884782157de3","number":"V100","name":"Notional Timber","partial":false,"self_named":false}');
CREATE TABLE approvals (
    id      TEXT PRIMARY KEY,
    request TEXT NOT NULL,            -- hash of the scope, agent and arguments
    facts   TEXT NOT NULL,            -- hash of what was shown
    entry   INTEGER NOT NULL,         -- the entry that holds what was shown
    state   TEXT NOT NULL,            -- pending, approved, denied, used, superseded
    lapses  INTEGER NOT NULL,
    note    TEXT,
    used_by TEXT,
    sinks   TEXT NOT NULL
);
INSERT INTO approvals VALUES('ap-69a993363c','91294a8e21d937ecdc06','d70ec31be9db4f1155eae17f1d8a1027485863c9bf23d2f82c418de67d9a7c16',8,'pending',1797823250028,NULL,NULL,'[]');
CREATE TABLE alerts (
    entry INTEGER PRIMARY KEY
);
INSERT INTO alerts VALUES(3);
INSERT INTO alerts VALUES(6);
CREATE TABLE outbox (
    n        INTEGER PRIMARY KEY AUTOINCREMENT,
    id       TEXT NOT NULL,
    url      TEXT NOT NULL,
    secret   TEXT NOT NULL,           -- the name of the variable, never its value
    body     TEXT NOT NULL,
    created  INTEGER NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0,
    due      INTEGER NOT NULL
);
CREATE TABLE runs (
    id     TEXT PRIMARY KEY,
    at     INTEGER NOT NULL,
    scope  TEXT NOT NULL,
    digest TEXT NOT NULL,
    plan   TEXT NOT NULL
);
INSERT INTO runs VALUES('95d3533f-94b9-4cab-b5d0-e391a1f2fd1c',1797736849932,'277e97f768db65e59437','e2c296c74f8d65d9fc0769038144bae9b53e5655e7a767ffcd77510cc5bc1d6c','{"plan":{"params":{},"steps":[{"name":"step1","tool":"Create_VendorPayment_PAG30060","arguments":{"vendorNumber":"V100","amount":100}}]},"key":null,"reason":null,"confirm":false}');
CREATE TABLE steps (
    run  TEXT NOT NULL,
    name TEXT NOT NULL,
    at   INTEGER NOT NULL,
    ok   INTEGER NOT NULL,
    data TEXT,                        -- what later steps may refer to; NULL once expired
    PRIMARY KEY (run, name)
);
INSERT INTO steps VALUES('95d3533f-94b9-4cab-b5d0-e391a1f2fd1c','step1',1797736849970,1,'{"@odata.etag":"W/\"Jz63\"","id":"17b9417f-2942-48c4-8273-f93cd7ace329","journalId":"28ca2204-0e69-4e75-8e49-5e5f10b049c1","lineNumber":620000,"postingDate":"2026-12-20","documentNumber":"","externalDocumentNumber":"","amount":100,"description":"","comment":"","vendorId":"e8abf396-8500-497e-aeb2-884782157de3","vendorNumber":"V100","appliesToInvoiceNumber":"","lastModifiedDateTime":"2026-12-20T03:20:49.961Z"}');
CREATE TABLE settings (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
);
DELETE FROM sqlite_sequence;
INSERT INTO sqlite_sequence VALUES('entries',13);
CREATE INDEX writes_by_key ON writes (scope, key) WHERE key IS NOT NULL;
CREATE INDEX writes_by_fingerprint ON writes (fingerprint, at) WHERE state IN ('pending', 'unknown', 'succeeded');
CREATE INDEX writes_by_likeness ON writes (likeness, at) WHERE likeness IS NOT NULL;
CREATE INDEX writes_by_record ON writes (record) WHERE record IS NOT NULL;
CREATE INDEX writes_by_document ON writes (document) WHERE document IS NOT NULL;
CREATE INDEX writes_posting ON writes (scope) WHERE posts_journal;
CREATE INDEX writes_by_step ON writes (step) WHERE step IS NOT NULL;
CREATE INDEX writes_following ON writes (follows) WHERE follows IS NOT NULL;
CREATE INDEX writes_open ON writes (n) WHERE state IN ('pending', 'unknown');
CREATE INDEX results_by_time ON results (at);
CREATE INDEX ledger_by_time ON ledger (series, at);
CREATE INDEX ledger_by_write ON ledger (write);
CREATE INDEX parties_by_key ON parties (role, key);
CREATE INDEX parties_by_time ON parties (role, at);
CREATE INDEX parties_by_write ON parties (write);
CREATE INDEX approvals_by_request ON approvals (request, lapses);
CREATE INDEX approvals_by_state ON approvals (state, lapses);
CREATE INDEX outbox_by_due ON outbox (due);
CREATE INDEX steps_by_time ON steps (at) WHERE data IS NOT NULL;
COMMIT;
