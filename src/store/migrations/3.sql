-- `card` is the id tag as the sessions table has it.

-- A card has at most one link. `since` is when its present holder got it.
CREATE TABLE driver_links (
    site TEXT NOT NULL,
    card TEXT NOT NULL,
    id_tag TEXT NOT NULL,
    digest TEXT NOT NULL,
    since BIGINT NOT NULL,
    created BIGINT NOT NULL,
    PRIMARY KEY (site, card)
);
CREATE INDEX driver_links_by_digest ON driver_links (digest);

-- Who had a card until it was removed, so that their sessions keep their name.
CREATE TABLE former_holders (
    site TEXT NOT NULL,
    card TEXT NOT NULL,
    removed BIGINT NOT NULL,
    name TEXT,
    PRIMARY KEY (site, card, removed)
);

CREATE INDEX sessions_by_end ON sessions (site, ended) WHERE ended IS NOT NULL;
