CREATE FUNCTION public.envelope_field(body text, name text) RETURNS text
    LANGUAGE sql IMMUTABLE
    AS $$
    SELECT replace(body, E'\\u0000', E'\\u0020')::json -> 'envelope' ->> name
$$;
CREATE FUNCTION public.refuse_change() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    RAISE EXCEPTION 'the entries of a journal are only ever added';
END $$;
CREATE TABLE public.alerts (
    entry bigint NOT NULL
);
CREATE TABLE public.approvals (
    rowid bigint NOT NULL,
    id text NOT NULL,
    request text NOT NULL COLLATE pg_catalog."C",
    facts text NOT NULL,
    entry bigint NOT NULL,
    state text NOT NULL,
    lapses bigint NOT NULL,
    note text,
    used_by text,
    sinks text NOT NULL
);
ALTER TABLE public.approvals ALTER COLUMN rowid ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.approvals_rowid_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.entries (
    n bigint NOT NULL,
    body text NOT NULL,
    hash text NOT NULL
);
CREATE TABLE public.ledger (
    rowid bigint NOT NULL,
    series text NOT NULL COLLATE pg_catalog."C",
    at bigint NOT NULL,
    write bigint NOT NULL,
    amount text NOT NULL,
    total text NOT NULL,
    count bigint NOT NULL
);
ALTER TABLE public.ledger ALTER COLUMN rowid ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.ledger_rowid_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.locks (
    name text NOT NULL,
    owner text NOT NULL,
    token text NOT NULL
);
CREATE TABLE public.migrations (
    version bigint NOT NULL
);
CREATE TABLE public.outbox (
    n bigint NOT NULL,
    id text NOT NULL,
    url text NOT NULL,
    secret text NOT NULL,
    body text NOT NULL,
    created bigint NOT NULL,
    attempts bigint DEFAULT 0 NOT NULL,
    due bigint NOT NULL
);
ALTER TABLE public.outbox ALTER COLUMN n ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.outbox_n_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.parties (
    rowid bigint NOT NULL,
    role text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    at bigint NOT NULL,
    write bigint NOT NULL,
    body text NOT NULL
);
ALTER TABLE public.parties ALTER COLUMN rowid ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.parties_rowid_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.replicas (
    id text NOT NULL,
    alive_until timestamp with time zone NOT NULL
);
CREATE TABLE public.results (
    n bigint NOT NULL,
    at bigint NOT NULL,
    body text NOT NULL
);
CREATE TABLE public.runs (
    rowid bigint NOT NULL,
    id text NOT NULL,
    at bigint NOT NULL,
    scope text NOT NULL,
    digest text NOT NULL,
    plan text NOT NULL
);
ALTER TABLE public.runs ALTER COLUMN rowid ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.runs_rowid_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.settings (
    rowid bigint NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    value text NOT NULL
);
ALTER TABLE public.settings ALTER COLUMN rowid ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.settings_rowid_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.signatures (
    write bigint NOT NULL,
    kind text NOT NULL COLLATE pg_catalog."C",
    body text NOT NULL,
    abandoned boolean DEFAULT false NOT NULL
);
CREATE TABLE public.steps (
    rowid bigint NOT NULL,
    run text NOT NULL,
    name text NOT NULL,
    at bigint NOT NULL,
    ok boolean NOT NULL,
    data text
);
ALTER TABLE public.steps ALTER COLUMN rowid ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.steps_rowid_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.writer (
);
CREATE TABLE public.writes (
    n bigint NOT NULL,
    last bigint NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    at bigint NOT NULL,
    state text NOT NULL COLLATE pg_catalog."C",
    scope text NOT NULL COLLATE pg_catalog."C",
    fingerprint text NOT NULL COLLATE pg_catalog."C",
    agent text NOT NULL COLLATE pg_catalog."C",
    key text COLLATE pg_catalog."C",
    step text COLLATE pg_catalog."C",
    likeness text COLLATE pg_catalog."C",
    document text COLLATE pg_catalog."C",
    record text COLLATE pg_catalog."C",
    posts_journal boolean NOT NULL,
    owner text NOT NULL,
    follows bigint,
    told boolean DEFAULT false NOT NULL,
    was_unknown boolean DEFAULT false NOT NULL,
    settle_after bigint DEFAULT 0 NOT NULL
);
INSERT INTO public.alerts VALUES (6);
INSERT INTO public.entries VALUES (1, '{"n":1,"at":"2026-12-24T21:56:11.122Z","kind":"publish","id":"1","message":"Policy version 1 was published.","user":"sample (command)","sha256":"6387bab01ae863168e9ab20fca08637991958740196e30634e62486369fa28b6"}', '839b2f59eab094d403e8c733c1fa54131010fe339d4e89dffcba3a1ad7311454');
INSERT INTO public.entries VALUES (2, '{"n":2,"at":"2026-12-24T21:56:11.205Z","kind":"key","id":"sample","message":"The key sample was created.","user":"sample (command)","key":{"name":"sample","state":"active","allow":["read","create","modify","delete","action"],"created":"2026-12-24T21:56:11.205Z","createdBy":"sample (command)","expires":"2200-01-01T00:00:00.000Z"}}', '23e125f6baae9940f15f00ee830c5146f44f3731355edda7f491c2e6a32ff2f8');
INSERT INTO public.entries VALUES (3, '{"n":3,"at":"2026-12-24T21:56:13.824Z","kind":"policy","id":"422961324e98","agent":"sample","user":"sample","message":"A policy came into force: published: currency set to USD; published: limits.per_call set to 1000; published: limits.per_day set to 5000.","changes":[{"layer":"published","rule":"currency","from":null,"to":"USD"},{"layer":"published","rule":"limits.per_call","from":null,"to":"1000"},{"layer":"published","rule":"limits.per_day","from":null,"to":"5000"}]}', 'ff20ebff962e6b8d5dbec86b6a415e2e1fc6dad0e796e9b2cdcb921f7928c115');
INSERT INTO public.entries VALUES (4, '{"n":4,"at":"2026-12-24T21:56:13.824Z","kind":"intent","id":"6c37c811-3d50-4bb1-818e-55015eee5dee","envelope":{"version":"0.1","invocation_id":"6c37c811-3d50-4bb1-818e-55015eee5dee","tool_version":"0.2.0","profile":null,"environment":"Sandbox","company":"Sample Traders","method":"POST","endpoint":"Create_VendorPayment_PAG30060","resolved_url":"http://127.0.0.1:38681/","record_id":null,"dry_run":false,"status":"unknown","exit_code":10,"bc_correlation_id":null,"telemetry_event_id":null,"audit_log_offset":4,"started_at":"2026-12-24T21:56:13.577Z","duration_ms":0,"code":"OUTCOME_UNKNOWN","replayed":false,"idempotency_key":"k","agent":"sample","summary":"Create vendor payment, Notional Timber, 900.00 USD","account":"key sample","policy":"422961324e98"},"intent":{"operation":{"action":"Create_VendorPayment_PAG30060","effect":"create","arguments":{"journalId":"22222222-2222-2222-2222-222222222222","vendorNumber":"V100","amount":900},"beside":null},"reason":null,"facts":{"subject":"The new payment","amount":[{"amount":"900","currency":"USD"}],"spend":[{"amount":"900","currency":"USD"}],"spends":true,"moves_money":true,"local_currency":null,"currencies":["USD"],"parties":[{"id":"aae3a1ea-1587-4380-9d51-3e74d8401f19","number":"V100","name":"Notional Timber","partial":false,"self_named":false}],"values":{},"discount_percent":null,"credited_on":null,"unknown":{},"taught_by":null,"lines":[],"lines_left_out":0,"old":{}},"decision":"allow","approval":null,"before":null,"baseline":{"target":null,"line_pages":[],"lines_digest":null,"invoiced":null},"clock_offset":0,"server_time":{"earliest":1798149373242,"latest":1798149374021},"particulars":{"party":"Notional Timber","amount":[{"amount":"900","currency":"USD"}]},"needs":["amount"],"checks":["limits.per_call","limits.per_day"]}}', '9518cb0fcc069e9eb68f581128c5a5ff675c3aba00125acb48e6c1a94eed24df');
INSERT INTO public.entries VALUES (5, '{"n":5,"at":"2026-12-24T21:56:13.869Z","kind":"outcome","id":"6c37c811-3d50-4bb1-818e-55015eee5dee","envelope":{"version":"0.1","invocation_id":"6c37c811-3d50-4bb1-818e-55015eee5dee","tool_version":"0.2.0","profile":null,"environment":"Sandbox","company":"Sample Traders","method":"POST","endpoint":"Create_VendorPayment_PAG30060","resolved_url":"http://127.0.0.1:38681/","record_id":"a210f7e8-c680-47f9-ab85-996651c351f6","dry_run":false,"status":"succeeded","exit_code":0,"bc_correlation_id":"03a0de31-2e5d-49d7-82e9-c8a1ef9face3","telemetry_event_id":null,"audit_log_offset":4,"started_at":"2026-12-24T21:56:13.577Z","duration_ms":289,"code":null,"replayed":false,"idempotency_key":"k","agent":"sample","summary":"Created vendor payment G00088, Notional Timber, 900.00 USD","account":"key sample","policy":"422961324e98"},"by":"answer","particulars":{"number":"G00088","party":"Notional Timber","amount":[{"amount":"900","currency":"USD"}]}}', 'cb3b18c582464964def9f20a75cf27d923d9c14b3d38dfc7da37b103b0df421c');
INSERT INTO public.entries VALUES (6, '{"n":6,"at":"2026-12-24T21:56:13.869Z","kind":"alert","id":"6c37c811-3d50-4bb1-818e-55015eee5dee","alert":"first_payment","message":"The new payment: 900.00 USD is the first payment to Notional Timber (V100) through this proxy."}', '0a5b49fa80e8d70a14ce2159b6e8e02cceb348b0863ba0658fa360b60e0912ef');
INSERT INTO public.ledger OVERRIDING SYSTEM VALUE VALUES (1, 'write	all	', 1798149373824, 4, '0', '0', 1);
INSERT INTO public.ledger OVERRIDING SYSTEM VALUE VALUES (2, 'move	all	', 1798149373824, 4, '0', '0', 1);
INSERT INTO public.ledger OVERRIDING SYSTEM VALUE VALUES (3, 'write	agent sample	', 1798149373824, 4, '0', '0', 1);
INSERT INTO public.ledger OVERRIDING SYSTEM VALUE VALUES (4, 'move	agent sample	', 1798149373824, 4, '0', '0', 1);
INSERT INTO public.ledger OVERRIDING SYSTEM VALUE VALUES (5, 'spend	all	USD', 1798149373824, 4, '900', '900', 1);
INSERT INTO public.ledger OVERRIDING SYSTEM VALUE VALUES (6, 'spend	agent sample	USD', 1798149373824, 4, '900', '900', 1);
INSERT INTO public.ledger OVERRIDING SYSTEM VALUE VALUES (7, 'paid 2eddc4cae886934ad4f4	all	USD', 1798149373824, 4, '900', '900', 1);
INSERT INTO public.ledger OVERRIDING SYSTEM VALUE VALUES (8, 'paid 2eddc4cae886934ad4f4	agent sample	USD', 1798149373824, 4, '900', '900', 1);
INSERT INTO public.migrations VALUES (1);
INSERT INTO public.parties OVERRIDING SYSTEM VALUE VALUES (1, 'paid', 'v100', 1798149373869, 4, '{"id":"aae3a1ea-1587-4380-9d51-3e74d8401f19","number":"V100","name":"Notional Timber","partial":false,"self_named":false}');
INSERT INTO public.replicas VALUES ('cf11837f92ab16c6', '2026-12-24 21:56:14.408739+00');
INSERT INTO public.results VALUES (4, 1798149373869, '{"content":[{"type":"text","text":"{\"@odata.etag\":\"W/\\\"Jz89\\\"\",\"id\":\"a210f7e8-c680-47f9-ab85-996651c351f6\",\"journalId\":\"22222222-2222-2222-2222-222222222222\",\"journalDisplayName\":\"PAYMENTS\",\"lineNumber\":10000,\"postingDate\":\"2026-12-24\",\"documentNumber\":\"G00088\",\"externalDocumentNumber\":\"\",\"amount\":900,\"description\":\"\",\"comment\":\"\",\"vendorId\":\"aae3a1ea-1587-4380-9d51-3e74d8401f19\",\"vendorNumber\":\"V100\",\"appliesToInvoiceId\":\"00000000-0000-0000-0000-000000000000\",\"appliesToInvoiceNumber\":\"\",\"lastModifiedDateTime\":\"2026-12-24T21:56:13.864Z\"}"}],"isError":false,"_meta":{"simulated":true}}');
INSERT INTO public.settings OVERRIDING SYSTEM VALUE VALUES (1, 'books', '"real"');
INSERT INTO public.settings OVERRIDING SYSTEM VALUE VALUES (2, 'published version 00000001', '{"version":1,"publishedAt":"2026-12-24T21:56:11.122Z","publishedBy":"sample (command)","rollbackOf":null,"text":"version = 1\ncurrency = ''USD''\nlimits = {per_call = 1000, per_day = 5000}\n"}');
INSERT INTO public.settings OVERRIDING SYSTEM VALUE VALUES (3, 'published', '1');
INSERT INTO public.settings OVERRIDING SYSTEM VALUE VALUES (4, 'agent hash 667e2330632cfc8b8dd065ef4cd1bd7b2f7f33f1f6994bd087c11e1c1368a782', '{"name":"sample","allow":["read","create","modify","delete","action"],"created":1798149371205,"created_by":"sample (command)","expires":7258118400000,"revoked":null,"hash":"667e2330632cfc8b8dd065ef4cd1bd7b2f7f33f1f6994bd087c11e1c1368a782"}');
INSERT INTO public.settings OVERRIDING SYSTEM VALUE VALUES (5, 'agent key sample', '{"name":"sample","allow":["read","create","modify","delete","action"],"created":1798149371205,"created_by":"sample (command)","expires":7258118400000,"revoked":null,"hash":"667e2330632cfc8b8dd065ef4cd1bd7b2f7f33f1f6994bd087c11e1c1368a782"}');
INSERT INTO public.settings OVERRIDING SYSTEM VALUE VALUES (6, 'policy of sample', '"422961324e98"');
INSERT INTO public.settings OVERRIDING SYSTEM VALUE VALUES (7, 'rules of 422961324e98', '{"id":"422961324e98","layers":{"published":{"currency":"USD","limits.per_call":"1000","limits.per_day":"5000"}}}');
INSERT INTO public.settings OVERRIDING SYSTEM VALUE VALUES (8, 'policy change', '{"from":null,"to":"422961324e98"}');
INSERT INTO public.signatures VALUES (4, 'e98239ea23a1e89056be', '{"signature":{"kind":"e98239ea23a1e89056be","marks":{"account type":"0bed37975ea6fe4f400b","party number":"665541e1a8f1664fabcd"}},"sent":{"wall":1798149373844,"uptime":18046128,"boot":"dcc364cfe8f80b1c7cf6"},"plan":null,"first_look":null}', false);
INSERT INTO public.writes VALUES (4, 5, '6c37c811-3d50-4bb1-818e-55015eee5dee', 1798149373824, 'succeeded', 'c17dda213910cf5e34f7', '035a2ac7aa5cb6d12e364a7b35eb3bd7678deff54de5745a198efb296622dea1', 'sample', 'k', NULL, '8e706227973b61efddd0e0b39b81b406f5cdc367f1b5d41abfc1d3a3fd1828b8', '22222222-2222-2222-2222-222222222222', 'a210f7e8-c680-47f9-ab85-996651c351f6', false, 'cf11837f92ab16c6', NULL, true, false, 1798149974824);
SELECT pg_catalog.setval('public.approvals_rowid_seq', 1, false);
SELECT pg_catalog.setval('public.ledger_rowid_seq', 8, true);
SELECT pg_catalog.setval('public.outbox_n_seq', 1, false);
SELECT pg_catalog.setval('public.parties_rowid_seq', 1, true);
SELECT pg_catalog.setval('public.runs_rowid_seq', 1, false);
SELECT pg_catalog.setval('public.settings_rowid_seq', 8, true);
SELECT pg_catalog.setval('public.steps_rowid_seq', 1, false);
ALTER TABLE ONLY public.alerts
    ADD CONSTRAINT alerts_pkey PRIMARY KEY (entry);
ALTER TABLE ONLY public.approvals
    ADD CONSTRAINT approvals_entry_key UNIQUE (entry);
ALTER TABLE ONLY public.approvals
    ADD CONSTRAINT approvals_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.approvals
    ADD CONSTRAINT approvals_rowid_key UNIQUE (rowid);
ALTER TABLE ONLY public.entries
    ADD CONSTRAINT entries_pkey PRIMARY KEY (n);
ALTER TABLE ONLY public.ledger
    ADD CONSTRAINT ledger_pkey PRIMARY KEY (rowid);
ALTER TABLE ONLY public.locks
    ADD CONSTRAINT locks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (version);
ALTER TABLE ONLY public.outbox
    ADD CONSTRAINT outbox_pkey PRIMARY KEY (n);
ALTER TABLE ONLY public.parties
    ADD CONSTRAINT parties_pkey PRIMARY KEY (rowid);
ALTER TABLE ONLY public.replicas
    ADD CONSTRAINT replicas_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.results
    ADD CONSTRAINT results_pkey PRIMARY KEY (n);
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT runs_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT runs_rowid_key UNIQUE (rowid);
ALTER TABLE ONLY public.settings
    ADD CONSTRAINT settings_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.settings
    ADD CONSTRAINT settings_rowid_key UNIQUE (rowid);
ALTER TABLE ONLY public.signatures
    ADD CONSTRAINT signatures_pkey PRIMARY KEY (write);
ALTER TABLE ONLY public.steps
    ADD CONSTRAINT steps_pkey PRIMARY KEY (run, name);
ALTER TABLE ONLY public.steps
    ADD CONSTRAINT steps_rowid_key UNIQUE (rowid);
ALTER TABLE ONLY public.writes
    ADD CONSTRAINT writes_id_key UNIQUE (id);
ALTER TABLE ONLY public.writes
    ADD CONSTRAINT writes_pkey PRIMARY KEY (n);
CREATE INDEX approvals_by_request ON public.approvals USING btree (request, lapses);
CREATE INDEX approvals_by_state ON public.approvals USING btree (state, lapses);
CREATE INDEX ledger_by_time ON public.ledger USING btree (series, at, rowid);
CREATE INDEX ledger_by_write ON public.ledger USING btree (write);
CREATE INDEX outbox_by_due ON public.outbox USING btree (due);
CREATE INDEX parties_by_key ON public.parties USING hash (key);
CREATE INDEX parties_by_time ON public.parties USING btree (role, at, rowid);
CREATE INDEX parties_by_write ON public.parties USING btree (write);
CREATE INDEX results_by_time ON public.results USING btree (at);
CREATE INDEX signatures_by_kind ON public.signatures USING btree (kind, write);
CREATE INDEX steps_by_time ON public.steps USING btree (at) WHERE (data IS NOT NULL);
CREATE INDEX writes_by_document ON public.writes USING hash (document) WHERE (document IS NOT NULL);
CREATE INDEX writes_by_fingerprint ON public.writes USING btree (fingerprint, at) WHERE (state = ANY (ARRAY['pending'::text, 'unknown'::text, 'succeeded'::text]));
CREATE INDEX writes_by_key ON public.writes USING hash (key) WHERE (key IS NOT NULL);
CREATE INDEX writes_by_likeness ON public.writes USING btree (likeness, at) WHERE (likeness IS NOT NULL);
CREATE INDEX writes_by_record ON public.writes USING hash (record) WHERE (record IS NOT NULL);
CREATE INDEX writes_by_step ON public.writes USING btree (step) WHERE (step IS NOT NULL);
CREATE INDEX writes_following ON public.writes USING btree (follows) WHERE (follows IS NOT NULL);
CREATE INDEX writes_open ON public.writes USING btree (n) WHERE (state = ANY (ARRAY['pending'::text, 'unknown'::text]));
CREATE INDEX writes_posting ON public.writes USING btree (scope) WHERE posts_journal;
CREATE TRIGGER entries_stay BEFORE DELETE OR UPDATE OR TRUNCATE ON public.entries FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();
