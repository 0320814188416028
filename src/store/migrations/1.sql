-- Times are milliseconds since 1970 in UTC, money is in millionths, energy in Wh and power in W.
-- {clustered} is WITHOUT ROWID in SQLite, and nothing in PostgreSQL.

CREATE TABLE nodes (
    id TEXT PRIMARY KEY,
    process TEXT NOT NULL,
    expires BIGINT NOT NULL
);

CREATE TABLE sites (
    id TEXT PRIMARY KEY,
    fence BIGINT NOT NULL,
    node TEXT
);

-- `body` is the whole session as JSON. The other columns are there to find it by.
CREATE TABLE sessions (
    site TEXT NOT NULL,
    id BIGINT NOT NULL,
    charger TEXT NOT NULL,
    id_tag TEXT,
    owner TEXT,
    started BIGINT NOT NULL,
    ended BIGINT,
    energy DOUBLE PRECISION,
    amount BIGINT NOT NULL,
    provisional BIGINT NOT NULL,
    archived BIGINT NOT NULL,
    -- Rises within the site each time that a session ends or is corrected.
    finished BIGINT,
    body TEXT NOT NULL,
    PRIMARY KEY (site, id)
);
CREATE INDEX sessions_by_time ON sessions (started, id, site);
CREATE INDEX sessions_by_site ON sessions (site, started, id);
CREATE INDEX sessions_by_charger ON sessions (charger, started, id);
CREATE INDEX sessions_by_tag ON sessions (id_tag, started, id);
CREATE INDEX sessions_by_owner ON sessions (owner) WHERE owner IS NOT NULL;
CREATE INDEX sessions_open ON sessions (started, id, site) WHERE ended IS NULL;
CREATE INDEX sessions_live ON sessions (site, id) WHERE archived = 0;
CREATE INDEX sessions_finished ON sessions (site, finished) WHERE finished IS NOT NULL;

CREATE TABLE ledger (
    site TEXT NOT NULL,
    session BIGINT NOT NULL,
    number BIGINT NOT NULL,
    at BIGINT NOT NULL,
    kind TEXT NOT NULL,
    energy DOUBLE PRECISION,
    amount BIGINT NOT NULL,
    PRIMARY KEY (site, session, number)
) {clustered};

-- In order of time, so that a commit touches few pages and pruning deletes a range.
CREATE TABLE samples (
    site TEXT NOT NULL,
    at BIGINT NOT NULL,
    session BIGINT NOT NULL,
    energy DOUBLE PRECISION,
    power DOUBLE PRECISION,
    l1 DOUBLE PRECISION,
    l2 DOUBLE PRECISION,
    l3 DOUBLE PRECISION,
    charge DOUBLE PRECISION,
    PRIMARY KEY (site, at, session)
) {clustered};

CREATE TABLE usage (
    site TEXT NOT NULL,
    start BIGINT NOT NULL,
    chargers DOUBLE PRECISION,
    building DOUBLE PRECISION,
    solar DOUBLE PRECISION,
    imported DOUBLE PRECISION,
    allowed DOUBLE PRECISION,
    energy_cost BIGINT NOT NULL,
    PRIMARY KEY (site, start)
) {clustered};

CREATE TABLE log (
    site TEXT NOT NULL,
    number BIGINT NOT NULL,
    at BIGINT NOT NULL,
    topic TEXT NOT NULL,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    message TEXT NOT NULL,
    PRIMARY KEY (site, number)
);
CREATE INDEX log_by_time ON log (at, number, site);
CREATE INDEX log_by_site ON log (site, at, number);

-- `slot` is the key, or its hash if the key is too long for an index.
CREATE TABLE documents (
    site TEXT NOT NULL,
    kind TEXT NOT NULL,
    slot TEXT NOT NULL,
    key TEXT NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (site, kind, slot)
);

CREATE TABLE tokens (
    name TEXT PRIMARY KEY,
    role TEXT NOT NULL,
    digest TEXT NOT NULL,
    created BIGINT NOT NULL
);

CREATE TABLE settings (
    name TEXT PRIMARY KEY,
    value TEXT NOT NULL
);
