//! `init`, `check`, and the examples of configurations in the repository.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{site, wattbid};

/// Standard output if the command succeeds, and standard error if not.
fn outcome(command: &mut Command) -> Result<String, String> {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

fn run(folder: &TempDir, arguments: &[&str]) -> Result<String, String> {
    outcome(wattbid().current_dir(folder).args(arguments))
}

fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

#[test]
fn a_first_run_leads_from_serve_through_init_to_a_valid_file() {
    let folder = TempDir::new().unwrap();
    assert!(run(&folder, &["serve"]).unwrap_err().contains("`wattbid init` writes"));
    run(&folder, &["init"]).unwrap();
    let description = run(&folder, &["check"]).unwrap();
    assert!(description.contains("Circuit main: 32 A a line"), "{description}");
    assert!(description.contains("CP2: 6 to 16 A on L1 L2 L3, 11.0 kW; no password"));

    assert!(run(&folder, &["init", "--from", "jpl"]).unwrap_err().contains("--force"));
    assert_eq!(run(&folder, &["check"]).unwrap(), description);
    run(&folder, &["init", "--from", "jpl", "--force"]).unwrap();
    assert!(run(&folder, &["check"]).unwrap().contains("Site jpl: 52 chargers"));
}

#[test]
fn a_file_reads_alike_however_it_was_saved() {
    let folder = TempDir::new().unwrap();
    let text = site("garage", &[("Süd", "")]).replace('\n', "\r\n");
    let marked = format!("\u{feff}{text}");
    let saved: [Vec<u8>; 5] = [
        text.clone().into(),
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.chars().map(|latin| latin as u8).collect(),
    ];
    for bytes in saved {
        fs::write(folder.path().join("wattbid.toml"), bytes).unwrap();
        assert!(run(&folder, &["check"]).unwrap().contains("Süd: 6 to 32 A"));
    }
    let log = wattbid().current_dir(&folder).arg("check").output().unwrap().stderr;
    assert!(String::from_utf8(log).unwrap().contains("is read as Windows-1252"));
}

#[test]
fn paths_start_at_the_file_and_secrets_are_not_shown() {
    let folder = TempDir::new().unwrap();
    fs::create_dir(folder.path().join("etc")).unwrap();
    let prices = "time,price\n2030-01-01T00:00:00Z,0.1\n2030-01-01T01:00:00Z,0.4\n";
    fs::write(folder.path().join("etc/prices.csv"), prices).unwrap();
    let text = site("garage", &[("CP1", "password = 'hunter2'")]);
    fs::write(folder.path().join("etc/a.toml"), text.replace("0.25", "0.25, file = 'prices.csv'"))
        .unwrap();

    let mut check = wattbid();
    check.current_dir(&folder).args(["check", "--config", "etc/a.toml"]);
    let description = outcome(&mut check).unwrap();
    assert!(description.contains("sqlite://etc/wattbid.db"), "{description}");
    assert!(description.contains("prices until 2030-01-01T02:00"), "{description}");
    let log = String::from_utf8(check.output().unwrap().stderr).unwrap();
    assert!(log.contains("prices above the 0.3 that drivers pay"), "{log}");
    check
        .env("WATTBID_STORE", "postgres://me:hunter2@127.0.0.1/db")
        .env("WATTBID_TOKEN", "hunter2");
    let description = outcome(&mut check).unwrap();
    assert!(description.contains("PostgreSQL") && !description.contains("hunter2"));
}

#[test]
fn with_json_logs_a_failure_is_json_too() {
    let failure = run(&TempDir::new().unwrap(), &["check", "--log-format", "json"]).unwrap_err();
    let entry: Value = serde_json::from_str(&failure).unwrap();
    assert_eq!(entry["level"], "ERROR");
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    for shell in ["bash", "zsh", "fish"] {
        let script = outcome(wattbid().args(["completions", shell])).unwrap();
        assert!(script.contains("replay") && script.contains("transformer-kw"), "{shell}");
    }
}

#[test]
fn each_example_site_lacks_only_its_passwords() {
    for name in ["home", "workplace", "depot"] {
        let mut check = wattbid();
        check.args(["check", "--config"]).arg(repository(&format!("deploy/sites/{name}.toml")));
        assert!(outcome(&mut check).unwrap_err().contains("password: is missing"), "{name}");
        outcome(check.env("WATTBID_ALLOW_OPEN_CHARGERS", "true")).unwrap();
    }
}

#[test]
fn the_manual_s_examples_are_valid() {
    let examples = |page| {
        let manual = fs::read_to_string(repository(page)).unwrap();
        let blocks = manual.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next());
        blocks.map(str::to_owned).collect::<Vec<_>>()
    };
    let [whole] = &examples("docs/configuration.md")[..] else { panic!("an example is untested") };
    let with_tariff = |example: String| {
        let heading =
            if example.starts_with("[site.tariff]") { "" } else { "[site.tariff]\nprice = 1\n" };
        whole.replace("tariff = { price = 0.25 }", &format!("{heading}{example}"))
    };
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("rate.json"), r#"{"energyratestructure": [[{"rate": 1}]]}"#)
        .unwrap();
    for text in examples("docs/tariffs.md").into_iter().map(with_tariff).chain([whole.clone()]) {
        fs::write(folder.path().join("wattbid.toml"), text).unwrap();
        run(&folder, &["check"]).unwrap();
    }
}

#[test]
fn the_manual_names_every_key() {
    let schema = outcome(wattbid().args(["check", "--schema"])).unwrap();
    let schema: Value = serde_json::from_str(&schema).unwrap();
    let pages = fs::read_dir(repository("docs")).unwrap();
    let manual: String =
        pages.filter_map(|page| fs::read_to_string(page.ok()?.path()).ok()).collect();
    let words: Vec<&str> = manual.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
    let tables = schema["$defs"].as_object().unwrap().values();
    let keys: Vec<&String> =
        tables.filter_map(|t| t["properties"].as_object()).flat_map(|t| t.keys()).collect();
    let missing: Vec<_> = keys.iter().filter(|key| !words.contains(&key.as_str())).collect();
    assert!(keys.len() > 150 && missing.is_empty(), "{missing:?}");
}
