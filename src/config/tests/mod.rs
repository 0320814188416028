mod built_in;
mod refusals;
mod tariffs;

use super::{document::Document, *};
use crate::{
    gateway,
    gateway::Login,
    grid::{Line, OutletId, Wiring},
    market::Kind,
    site::{IdTags, SiteSpec},
    units::{Amps, Price, Watts},
};

/// Its lines are numbered in the expected messages.
const GARAGE: &str = r#"[server]
ocpp = "127.0.0.1:9000"
[[site]]
id = "garage"
timezone = "Europe/Berlin"
volts = 230
mechanism = "equal-share"
id_tags = "any"
tariff = { price = 0.25 }
[[site.circuit]]
id = "main"
amps = 32
[[site.charger]]
id = "CP1"
circuit = "main"
max_amps = 32
"#;

fn under(text: &str, variables: &[(&str, &str)]) -> Result<Config, Error> {
    let variables = variables.iter().map(|&(name, value)| (name.to_owned(), value.to_owned()));
    Config::new(Document::parse("a.toml", text)?, variables)
}

fn site(text: &str) -> SiteSpec {
    under(text, &[]).unwrap().gateway.sites[0].hub.site.clone()
}

#[test]
fn the_smallest_file_gives_one_three_phase_charger() {
    let site = site(GARAGE);
    let outlet = site.network.outlet(site.chargers[0].outlets[0]);
    assert_eq!(outlet.wiring, Wiring::ToNeutral(Line::ALL.to_vec()));
    assert_eq!(
        (outlet.rates.min(), outlet.power(outlet.rates.max())),
        (Amps(6.0), Watts(22_080.0))
    );
    assert_eq!((site.mechanism, site.id_tags), (Kind::EqualShare, IdTags::Any));
    assert_eq!(site.chargers[0].fallback, Amps::ZERO);
    assert!(site.network.circuits()[0].feeds_building);
}

#[test]
fn the_building_is_spread_over_only_the_lines_that_chargers_use() {
    for (charger, amps) in [("", 10.0), ("phases = 1", 30.0)] {
        let with = |key| site(&(GARAGE.replace("id_tags", &format!("{key}\nid_tags")) + charger));
        assert_eq!(with("building_kw = 6.9").supply.building.current, Amps(amps));
        let meter = with("meter = { safe_kw = 6.9 }").site_meter.unwrap();
        assert_eq!(meter.safe_load.current, Amps(amps));
    }
}

#[test]
fn letter_case_spaces_and_line_ends_change_nothing() {
    let shouted = GARAGE.to_uppercase().replace("GARAGE", "garage").replace("MAIN", "main");
    let pasted = GARAGE.replace(' ', "\u{a0}");
    assert_eq!(&*site(&pasted.replace("CP1", "C\u{a0}1")).chargers[0].id.0, "C\u{a0}1");
    for text in [shouted, pasted, GARAGE.replace('\n', "\r\n"), GARAGE.replace('\n', "\r")] {
        assert_eq!(site(&text), site(GARAGE));
    }
}

#[test]
fn variables_override_any_key() {
    let variables = [
        ("WATTBID_TOKEN", "12345"),
        ("WATTBID_SERVER__HTTP", "127.0.0.1:81"),
        ("WATTBID_SERVER_OCPP_TLS_KEY", ""),
        ("WATTBID_OCPP", "0.0.0.0:82"),
        ("WATTBID_SERVER_LIMITS_FRAME_BYTES", "2048"),
        ("WATTBID_SITE_LIMIT_KW", "11.5"),
        ("WATTBID_SITE_0_TARIFF_PRICE", "0.4"),
        ("WATTBID_SITE__GARAGE__ID_TAGS", "['a', 'b']"),
        ("WATTBID_SITE_GARAGE_CHARGER_CP1_PASSWORD", "true"),
        ("WATTBID_LOG", "debug"),
        ("WATTBID_SERVICE_HOST", "10.0.0.1"),
        ("PATH", "/bin"),
    ];
    let Config { gateway: gateway::Settings { server, sites, .. }, warnings, .. } =
        under(GARAGE, &variables).unwrap();
    assert!(server.tokens[0].secret.matches(b"12345"));
    assert_eq!(
        (server.http.address.port(), server.ocpp.address.port(), server.limits.frame_bytes),
        (81, 82, 2048)
    );
    let site = &sites[0].hub.site;
    assert_eq!(
        (site.supply.import_limit, site.supply.tariff.price),
        (Some(Watts(11_500.0)), Price(0.4))
    );
    assert_eq!(site.id_tags, IdTags::Listed(["a".to_owned(), "b".to_owned()].into()));
    assert!(
        matches!(&sites[0].chargers["CP1"].login, Login::Password(secret) if secret.matches(b"true"))
    );
    assert_eq!(warnings, ["WATTBID_SERVICE_HOST names no key, and is ignored"]);
}

#[test]
fn a_wrong_variable_is_named_in_place_of_the_file() {
    let refusal = |name, value| under(GARAGE, &[(name, value)]).unwrap_err().to_string();
    assert_eq!(
        refusal("WATTBID_SERVER_HTPP", "x"),
        "WATTBID_SERVER_HTPP: unknown key; did you mean `http`?"
    );
    assert_eq!(
        refusal("WATTBID_SITE_VOLTS", "high"),
        "WATTBID_SITE_VOLTS: site[garage].volts: must be a number from 50 to 1000"
    );
    // A thousands separator must not pass for a decimal comma.
    assert!(refusal("WATTBID_SITE_LIMIT_KW", "1,000").contains("must be a number"));
    assert!(refusal("WATTBID_SITE_CHARGER_CP2_PASSWORD", "x").contains("unknown key"));
}

#[test]
fn chargers_are_wired_as_written() {
    let site = site(&format!(
        "{GARAGE}phases = ['L2', 'L3', 'L1']
        [[site.charger]]
        id = ['A', 'B']
        max_amps = 20
        steps = [0, 8, 16, 24]
        phases = 'L3-L1'
        connectors = 2
        one_at_a_time = true
        [[site.charger]]
        id = 'fast'
        max_amps = 16
        connectors = [{{ dc_kw = 69 }}, {{ phases = 1 }}]"
    ));
    let outlets = site.network.outlets();
    assert_eq!(outlets[0].wiring, Wiring::ToNeutral(vec![Line::L2, Line::L3, Line::L1]));
    assert_eq!(
        (&outlets[1].wiring, outlets[1].volts.round()),
        (&Wiring::Between(Line::L3, Line::L1), 398.0)
    );
    assert_eq!(outlets[1].rates.levels().collect::<Vec<_>>(), [Amps(8.0), Amps(16.0)]);
    let feeds: Vec<_> = outlets.iter().map(|outlet| outlet.feed).collect();
    assert_eq!(feeds, [None, Some(0), Some(0), Some(1), Some(1), None, None]);
    assert_eq!(site.chargers[3].outlets, [OutletId(5), OutletId(6)]);
    assert_eq!((&outlets[5].wiring, outlets[5].rates.max()), (&Wiring::Dc, Amps(100.0)));
    assert_eq!(outlets[6].power(outlets[6].rates.max()), Watts(3680.0));
}

#[test]
fn a_site_s_cpms_password_goes_to_no_other_cpms() {
    let text = GARAGE
        .replace("volts", "upstream = 'wss://one/ocpp'\nupstream_password = 'p'\nvolts")
        + "[[site.charger]]\nid = 'CP2'\nmax_amps = 16\nupstream = 'ws://two/ocpp'\n"
        + "[[site.charger]]\nid = 'CP3'\nmax_amps = 16\nupstream = ''\n";
    let site = under(&text, &[]).unwrap().gateway.sites.remove(0);
    let cpms = |id: &str| {
        site.chargers[id].upstream.as_ref().map(|u| (u.url.as_str(), u.password.is_some()))
    };
    let expected = [Some(("wss://one/ocpp", true)), Some(("ws://two/ocpp", false)), None];
    assert_eq!(["CP1", "CP2", "CP3"].map(cpms), expected);
    let proxied: Vec<bool> = site.hub.protocol.chargers.values().map(|link| link.proxied).collect();
    assert_eq!(proxied, [true, true, false]);
}

#[test]
fn the_starter_works_with_and_without_its_optional_lines() {
    let optional = |line: &str| {
        let rest = line.strip_prefix("# ")?;
        (rest.split(' ').nth(1) == Some("=")).then(|| rest.to_owned())
    };
    let all: Vec<String> =
        STARTER.lines().map(|line| optional(line).unwrap_or(line.to_owned())).collect();
    assert_eq!(site(STARTER).network.outlets().len(), 2);
    assert_eq!(site(&all.join("\n")).network.outlets().len(), 3);
}
