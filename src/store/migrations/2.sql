-- Chargers that were added through the API or the dashboard.
-- `body` is a JSON object with the keys of a [[site.charger]], less its id.
CREATE TABLE chargers (
    id TEXT PRIMARY KEY,
    site TEXT NOT NULL,
    body TEXT NOT NULL
);

-- Passwords that were changed through the gateway, as hashes. `pending` is separated by spaces.
CREATE TABLE charger_passwords (
    charger TEXT PRIMARY KEY,
    replaces TEXT NOT NULL,
    accepted TEXT,
    pending TEXT NOT NULL
);

-- Chargers and tags that were lately turned away. `site` is empty for a charger that no site has.
CREATE TABLE refused (
    kind TEXT NOT NULL,
    site TEXT NOT NULL,
    id TEXT NOT NULL,
    cause TEXT NOT NULL,
    reason TEXT NOT NULL,
    source TEXT NOT NULL,
    at BIGINT NOT NULL,
    tries BIGINT NOT NULL,
    PRIMARY KEY (kind, site, id)
);
