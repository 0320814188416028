//! What a wrong file is told.

use proptest::prelude::*;

use super::*;

fn refusal(text: &str) -> String {
    under(text, &[]).unwrap_err().to_string()
}

#[test]
fn a_refusal_names_the_file_the_line_the_key_and_the_fix() {
    let cases = [
        (
            "max_amps",
            "max_amp",
            "16: site[garage].charger[CP1].max_amp: unknown key; did you mean `max_amps`?",
        ),
        (
            "volts = 230",
            "volts = 230\nlimit = 9",
            "7: site[garage].limit: unknown key; did you mean `limit_kw`?",
        ),
        (
            "volts = 230",
            "volts = 230\nprice = 1",
            "7: site[garage].price: unknown key here; it belongs in the table `solar` or `tariff`",
        ),
        (
            "max_amps = 32",
            "max_amps = 32\nlimit_kw = 9",
            "17: site[garage].charger[CP1].limit_kw: unknown key here; move it up to `site`, above the next heading",
        ),
        (
            "max_amps = 32",
            "max_amps = 32\n[[site]]\nmargin = 0.05",
            "17: site[1].id: is missing; each heading in double brackets begins a new entry. Give this one an id, or move its keys under the earlier heading and remove this one",
        ),
        (
            "max_amps = 32",
            "max_amps = 32\n[server]",
            "17: this is not valid TOML: duplicate key; the file has this table already, so move these keys there and remove this heading",
        ),
        (
            "volts = 230\n",
            "",
            "3: site[garage].volts: is missing; add it as a number from 50 to 1000. The voltage from line to neutral, such as 230 or 120.",
        ),
        (
            "\namps = 32",
            "\namps = -3",
            "12: site[garage].circuit[main].amps: must be a number from 0.1 to 1000000",
        ),
        (
            "\namps = 32",
            "\namps = nan",
            "12: site[garage].circuit[main].amps: must be a number from 0.1 to 1000000",
        ),
        (
            "230",
            "\"230\"",
            "6: site[garage].volts: must be a number from 50 to 1000; remove the quotes",
        ),
        (
            "equal-share",
            "equalshare",
            "7: site[garage].mechanism: \"equalshare\" is unknown; did you mean `equal-share`?",
        ),
        (
            "Berlin",
            "Berln",
            "5: site[garage].timezone: \"Europe/Berln\" is no time zone; did you mean \"Europe/Berlin\"?",
        ),
        ("\"any\"", "\"04A2\"", "8: site[garage].id_tags: must be \"any\" or a list"),
        (
            "circuit = \"main\"",
            "circuit = \"mian\"",
            "15: site[garage].charger[CP1].circuit: the site has no circuit \"mian\"; did you mean `main`?",
        ),
        (
            "[[site]]",
            "[site]",
            "3: site: must be a list of tables; write its heading in double brackets",
        ),
    ];
    for (from, to, expected) in cases {
        assert_eq!(refusal(&GARAGE.replacen(from, to, 1)), format!("a.toml:{expected}"));
    }
}

#[test]
fn what_cannot_work_is_refused_at_its_key() {
    let in_server = |keys: &str| GARAGE.replace("[[site]]", &format!("{keys}\n[[site]]"));
    let in_site = |keys: &str| GARAGE.replace("volts = 230", &format!("volts = 230\n{keys}"));
    let in_charger = |keys: &str| format!("{GARAGE}{keys}");
    let tariff = |keys: &str| GARAGE.replace("price = 0.25", &format!("price = 0.25, {keys}"));
    let band = |from: &str, to: &str| format!("{{ from = '{from}', to = '{to}', price = 1 }}");
    let second_site = &GARAGE[GARAGE.find("[[site]]").unwrap()..];
    let cases = [
        (String::new(), "site: is missing"),
        (GARAGE.replace("volts", "voltage"), "did you mean `volts`?"),
        (GARAGE.replace("230", "230 V"), "without its unit"),
        (GARAGE.replace("{ price = 0.25 }", "0.25"), "as in `{ price = 0.25 }`"),
        (GARAGE.replace("127.0.0.1", "0.0.0.0"), "charger[CP1].password: is missing"),
        (GARAGE.replace("127.0.0.1:9000", "9000"), "server.ocpp: must be an IP address"),
        (
            GARAGE.replace("equal-share", "uncontrolled"),
            "mechanism: \"uncontrolled\" is for replays",
        ),
        (GARAGE.replace("\namps = 32", "\namps = 32\nparent = 'main'"), "parent: leads back"),
        (GARAGE.replace("max_amps = 32", "max_amps = 5"), "max_amps: is below the lowest"),
        (GARAGE.replace("0.25", "0,25"), "9: tariff: this is not valid TOML"),
        (GARAGE.replace("0.25", "0,25"), "decimal point"),
        (in_server("http = '127.0.0.1:9000'"), "server.http: is also `ocpp`"),
        (in_server("store = 'mysql://db'"), "server.store: must be"),
        (in_server("nats = 'nats://127.0.0.1'"), "server.nats: a cluster needs PostgreSQL"),
        (
            in_server("ocpp_tls = { certificate = 'none.pem', key = 'k' }"),
            "certificate: cannot read",
        ),
        (
            in_server("operator = [{ name = 'ops', role = 'admin' }]"),
            "operator[ops].token: is missing",
        ),
        (in_site("slot_minutes = 7"), "slot_minutes: must divide an hour"),
        (in_site("slot_minutes = 7.5"), "slot_minutes: must be a whole number"),
        (in_site("upstream = 'http://cpms'"), "upstream: must be a URL that begins with wss://"),
        (in_site("solar = { peak_kw = 9 }"), "solar.latitude: is missing"),
        (in_site("solar = { file = 'none.csv' }"), "solar.file: none.csv"),
        (
            in_site("mqtt = { url = 'mqtt://b', power = { topic = 'p' } }"),
            "mqtt.power: needs a [site.meter]",
        ),
        (
            in_site("market.soft_deadline.most_late_hours = 99"),
            "most_late_hours: must be from 0 to 24",
        ),
        (in_site("Volts = 120"), "volts: is spelled in two ways"),
        (in_charger("phases = ['L1', 'L1']"), "phases: names a line twice"),
        (in_charger("phases = 4"), "phases: must be a whole number from 1 to 3"),
        (in_charger("dc_kw = 50"), "dc_kw: give it or `max_amps`"),
        (
            in_charger("fallback_amps = 3"),
            "fallback_amps: this charger cannot be set to 3 A; use 0 or 6",
        ),
        (in_charger("fallback_amps = 20\nconnectors = 2"), "fallbacks together exceed its circuit"),
        (in_site("fallback_amps = 6\nlimit_kw = 4"), "fallbacks together exceed `limit_kw`"),
        (in_charger("password = ''"), "password: is empty"),
        (in_charger("password_hash = 'x'"), "password_hash: this is not a hash"),
        (in_charger("certificate = true"), "certificate: needs the authority"),
        (in_charger("quirks = { max_periods = 0 }"), "quirks.max_periods: must be at least 1"),
        (
            in_charger("[[site.charger]]\nid = 'CP1'\nmax_amps = 16"),
            "18: site[garage].charger[CP1].id: an earlier",
        ),
        (in_charger(second_site), "site[garage].id: an earlier site"),
        (
            in_charger(&second_site.replace("garage", "yard")),
            "site[yard].charger[CP1].id: the site \"garage\" also",
        ),
        (tariff("season = [{ from = '31-05' }]"), "season[0].from: must be a month and then a day"),
        (
            tariff(&format!("season = [{{ bands = [{}] }}]", band("8:00", "24:30"))),
            "bands[0].to: must be a time",
        ),
        (
            tariff(&format!(
                "season = [{{ bands = [{}, {}] }}]",
                band("22:00", "06:00"),
                band("05:00", "09:00")
            )),
            "bands[1]: overlaps",
        ),
    ];
    for (text, expected) in cases {
        let refusal = refusal(&text);
        assert!(
            refusal.starts_with("a.toml") && refusal.contains(expected),
            "{expected}\n{refusal}"
        );
    }
}

#[test]
fn a_charger_without_room_or_an_unlikely_voltage_gets_a_warning() {
    let warnings = |kw| under(GARAGE, &[("WATTBID_SITE_LIMIT_KW", kw)]).unwrap().warnings;
    let expected = "CP1 at garage cannot charge at all: it needs 6 A, and its circuits and `limit_kw` leave 5.8 A";
    assert_eq!(warnings("4"), [expected]);
    assert!(warnings("4.14").is_empty());
    assert!(
        under(GARAGE, &[("WATTBID_SITE_VOLTS", "400")]).unwrap().warnings[0].ends_with("write 231")
    );
}

#[test]
fn no_refusal_quotes_a_secret() {
    let keys = [
        "password = 314159265",
        "password = s314159265",
        "password = \"314159265",
        "pasword = '314159265'",
        "password_hash = '314159265'",
        "upstream = 'wss://me:314159265@cpms'",
        "upstream = 'https://me:314159265@cpms'",
    ];
    for keys in keys {
        let refusal = refusal(&format!("{GARAGE}{keys}"));
        assert!(!refusal.contains("314159265"), "{refusal}");
    }
}

/// Each key of the schema, with the keys of the tables around it.
fn every_key(shape: shape::Shape, path: &str, found: &mut Vec<String>) {
    for (name, inner) in shape.entries().unwrap_or(shape).keys() {
        found.push(format!("{path}_{name}"));
        every_key(inner, &format!("{path}_{name}"), found);
    }
}

#[test]
fn no_value_of_any_key_causes_a_panic() {
    let mut keys = Vec::new();
    every_key(shape::Shape(&document::SCHEMA), "WATTBID", &mut keys);
    let values = [
        "0",
        "-1",
        "0.1",
        "1e300",
        "inf",
        "9223372036854775807",
        "true",
        "é",
        "[]",
        "{}",
        "[{}]",
        "2020-01-01",
    ];
    let mut refused = 0;
    for key in &keys {
        refused += values.iter().filter(|value| under(GARAGE, &[(key, value)]).is_err()).count();
    }
    assert!(
        keys.len() > 150 && refused > keys.len() * values.len() / 2,
        "{refused} of {}",
        keys.len()
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_file_is_read_or_refused_by_name(at in 0..GARAGE.len(), cut in 0..9usize, text in "[ -~\né]{0,6}") {
        let damaged = format!("{}{text}{}", &GARAGE[..at], &GARAGE[(at + cut).min(GARAGE.len())..]);
        if let Err(error) = under(&damaged, &[]) {
            prop_assert!(error.to_string().starts_with("a.toml"), "{error}");
        }
    }
}

#[test]
fn two_webhooks_cannot_share_a_queue() {
    let hook = |name: &str, host: &str, events: &str| {
        let keys =
            format!("name = '{name}'\nurl = 'https://{host}.example'\nevents = ['{events}']");
        format!("[[webhook]]\n{keys}\nsecret = 'sixteen-characters'\n")
    };
    let beside = |second: String| format!("{GARAGE}{}{second}", hook("billing", "a", "sessions"));
    let message = refusal(&beside(hook("billing", "b", "sessions")));
    assert!(message.contains("webhook[billing].name: an earlier webhook"), "{message}");
    for second in [hook("audit", "b", "sessions"), hook("billing", "b", "alerts")] {
        assert_eq!(under(&beside(second), &[]).unwrap().feeds.webhooks.len(), 2);
    }
}
