-- The tables of sqlite/schema.sql, which explains them, and those that several machines need.
-- Names that are compared by range sort by their bytes. Texts that a caller can make long have hash indexes.

CREATE TABLE entries (
    n    BIGINT PRIMARY KEY,
    body TEXT NOT NULL,
    hash TEXT NOT NULL
);

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'the entries of a journal are only ever added';
END $$;
CREATE TRIGGER entries_stay BEFORE UPDATE OR DELETE OR TRUNCATE ON entries
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- PostgreSQL's JSON functions refuse a text that holds the character 0 anywhere.
CREATE FUNCTION envelope_field(body TEXT, name TEXT) RETURNS TEXT LANGUAGE sql IMMUTABLE AS $$
    SELECT replace(body, E'\\u0000', E'\\u0020')::json -> 'envelope' ->> name
$$;

CREATE TABLE writes (
    n             BIGINT PRIMARY KEY,
    last          BIGINT NOT NULL,
    id            TEXT COLLATE "C" NOT NULL UNIQUE,
    at            BIGINT NOT NULL,
    state         TEXT COLLATE "C" NOT NULL,
    scope         TEXT COLLATE "C" NOT NULL,
    fingerprint   TEXT COLLATE "C" NOT NULL,
    agent         TEXT COLLATE "C" NOT NULL,
    key           TEXT COLLATE "C",
    step          TEXT COLLATE "C",
    likeness      TEXT COLLATE "C",
    document      TEXT COLLATE "C",
    record        TEXT COLLATE "C",
    posts_journal BOOLEAN NOT NULL,
    owner         TEXT NOT NULL,
    follows       BIGINT,
    told          BOOLEAN NOT NULL DEFAULT FALSE,
    was_unknown   BOOLEAN NOT NULL DEFAULT FALSE,
    settle_after  BIGINT NOT NULL DEFAULT 0
);
CREATE INDEX writes_by_key ON writes USING hash (key) WHERE key IS NOT NULL;
CREATE INDEX writes_by_fingerprint ON writes (fingerprint, at) WHERE state IN ('pending', 'unknown', 'succeeded');
CREATE INDEX writes_by_likeness ON writes (likeness, at) WHERE likeness IS NOT NULL;
CREATE INDEX writes_by_record ON writes USING hash (record) WHERE record IS NOT NULL;
CREATE INDEX writes_by_document ON writes USING hash (document) WHERE document IS NOT NULL;
CREATE INDEX writes_posting ON writes (scope) WHERE posts_journal;
CREATE INDEX writes_by_step ON writes (step) WHERE step IS NOT NULL;
CREATE INDEX writes_following ON writes (follows) WHERE follows IS NOT NULL;
CREATE INDEX writes_open ON writes (n) WHERE state IN ('pending', 'unknown');

CREATE TABLE signatures (
    write     BIGINT PRIMARY KEY,
    kind      TEXT COLLATE "C" NOT NULL,
    body      TEXT NOT NULL,
    abandoned BOOLEAN NOT NULL DEFAULT FALSE
);
CREATE INDEX signatures_by_kind ON signatures (kind, write);

CREATE TABLE results (
    n    BIGINT PRIMARY KEY,
    at   BIGINT NOT NULL,
    body TEXT NOT NULL
);
CREATE INDEX results_by_time ON results (at);

CREATE TABLE ledger (
    rowid  BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    series TEXT COLLATE "C" NOT NULL,
    at     BIGINT NOT NULL,
    write  BIGINT NOT NULL,
    amount TEXT NOT NULL,
    total  TEXT NOT NULL,
    count  BIGINT NOT NULL
);
CREATE INDEX ledger_by_time ON ledger (series, at, rowid);
CREATE INDEX ledger_by_write ON ledger (write);

CREATE TABLE parties (
    rowid BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    role  TEXT COLLATE "C" NOT NULL,
    key   TEXT COLLATE "C" NOT NULL,
    at    BIGINT NOT NULL,
    write BIGINT NOT NULL,
    body  TEXT NOT NULL
);
CREATE INDEX parties_by_key ON parties USING hash (key);
CREATE INDEX parties_by_time ON parties (role, at, rowid);
CREATE INDEX parties_by_write ON parties (write);

CREATE TABLE approvals (
    rowid   BIGINT GENERATED ALWAYS AS IDENTITY UNIQUE,
    id      TEXT PRIMARY KEY,
    request TEXT COLLATE "C" NOT NULL,
    facts   TEXT NOT NULL,
    entry   BIGINT NOT NULL UNIQUE,
    state   TEXT NOT NULL,
    lapses  BIGINT NOT NULL,
    note    TEXT,
    used_by TEXT,
    sinks   TEXT NOT NULL
);
CREATE INDEX approvals_by_request ON approvals (request, lapses);
CREATE INDEX approvals_by_state ON approvals (state, lapses);

CREATE TABLE alerts (
    entry BIGINT PRIMARY KEY
);

CREATE TABLE outbox (
    n        BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id       TEXT NOT NULL,
    url      TEXT NOT NULL,
    secret   TEXT NOT NULL,
    body     TEXT NOT NULL,
    created  BIGINT NOT NULL,
    attempts BIGINT NOT NULL DEFAULT 0,
    due      BIGINT NOT NULL
);
CREATE INDEX outbox_by_due ON outbox (due);

CREATE TABLE runs (
    rowid  BIGINT GENERATED ALWAYS AS IDENTITY UNIQUE,
    id     TEXT PRIMARY KEY,
    at     BIGINT NOT NULL,
    scope  TEXT NOT NULL,
    digest TEXT NOT NULL,
    plan   TEXT NOT NULL
);

CREATE TABLE steps (
    rowid BIGINT GENERATED ALWAYS AS IDENTITY UNIQUE,
    run   TEXT NOT NULL,
    name  TEXT NOT NULL,
    at    BIGINT NOT NULL,
    ok    BOOLEAN NOT NULL,
    data  TEXT,
    PRIMARY KEY (run, name)
);
CREATE INDEX steps_by_time ON steps (at) WHERE data IS NOT NULL;

CREATE TABLE settings (
    rowid BIGINT GENERATED ALWAYS AS IDENTITY UNIQUE,
    name  TEXT COLLATE "C" PRIMARY KEY,
    value TEXT NOT NULL
);

-- It has no rows. Whoever changes the journal locks it first, so that changes come one after another.
CREATE TABLE writer ();

-- The processes that send writes. One whose time has passed counts as dead, and so do its locks.
CREATE TABLE replicas (
    id          TEXT PRIMARY KEY,
    alive_until TIMESTAMPTZ NOT NULL
);

-- Locks on documents and batch runs, which outlast a transaction.
CREATE TABLE locks (
    name  TEXT PRIMARY KEY,
    owner TEXT NOT NULL,
    token TEXT NOT NULL
);
