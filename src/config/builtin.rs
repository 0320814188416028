//! The sites and tariffs that ship in the binary, as ordinary files.

/// What `wattbid init` writes.
pub const STARTER: &str = include_str!("builtin/starter.toml");

pub(super) const SITES: &[(&str, &str)] =
    &[("caltech", include_str!("builtin/caltech.toml")), ("jpl", include_str!("builtin/jpl.toml"))];

/// The site of `--site auto`, without its zone and chargers.
pub(super) const AUTO: &str = r#"[[site]]
id = "auto"
volts = 230
slot_minutes = 5
id_tags = "any"
tariff = "sce-tou-ev-4"
circuit = [{ id = "main", amps = 1e6 }]
"#;

pub(super) const TARIFFS: &[(&str, &str)] = &[
    ("sce-tou-ev-4", include_str!("builtin/sce-tou-ev-4.toml")),
    ("pge-a10", include_str!("builtin/pge-a10.toml")),
];

/// The file of a built-in site.
pub fn built_in_site(name: &str) -> Option<&'static str> {
    find(SITES, name)
}

pub(super) fn find(files: &[(&str, &'static str)], name: &str) -> Option<&'static str> {
    files.iter().find(|(known, _)| known.eq_ignore_ascii_case(name.trim())).map(|&(_, text)| text)
}
