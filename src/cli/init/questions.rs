//! What `wattbid init` asks on a terminal. Each answer gets the checks that the file gets.

use std::io::{BufRead, Write};

use anyhow::{Context, Result, ensure};
use chrono_tz::Tz;

use crate::config;

const TEMPLATE: &str = include_str!("template.toml");

struct Question {
    /// Its place in the template.
    key: &'static str,
    text: &'static str,
    /// What an empty answer means. Without one, an answer is required.
    default: Option<String>,
    kind: Kind,
}

enum Kind {
    Text,
    Number,
    /// The values for yes and for no.
    YesNo(&'static str, &'static str),
}

/// Gives the text of the file.
pub fn ask(input: &mut impl BufRead, output: &mut impl Write) -> Result<String> {
    let questions = questions();
    // Until a question is answered, any valid value stands in for it.
    let mut values: Vec<String> = questions
        .iter()
        .map(|question| question.kind.value(question.default.as_deref().unwrap_or("16")))
        .collect::<Result<_>>()?;
    writeln!(output, "A few questions about your site. Press Enter to take what is in brackets.")?;
    for (index, question) in questions.iter().enumerate() {
        loop {
            let default = question.default.as_deref();
            let hint = default.map(|default| format!(" [{default}]")).unwrap_or_default();
            write!(output, "\n{}{hint}: ", question.text)?;
            output.flush()?;
            let mut line = String::new();
            let read = input.read_line(&mut line).context("cannot read the answer")?;
            ensure!(read > 0, "no answer came, so nothing was written");
            let answer = Some(line.trim()).filter(|answer| !answer.is_empty()).or(default);
            let checked = answer.context("this one needs an answer").and_then(|answer| {
                values[index] = question.kind.value(answer)?;
                check(&fill(&questions, &values))
            });
            match checked {
                Ok(()) => break,
                Err(problem) => writeln!(output, "  {problem}")?,
            }
        }
    }
    Ok(fill(&questions, &values))
}

fn questions() -> Vec<Question> {
    let zone = local_zone().unwrap_or(Tz::UTC).name();
    let (volts, currency) = match zone.split('/').next() {
        _ if zone == "Europe/London" => ("230", "GBP"),
        Some("America" | "US") => ("120", "USD"),
        _ => ("230", "EUR"),
    };
    let questions = [
        ("id", "A short name for the site, for its URLs", Some("garage"), Kind::Text),
        ("timezone", "Its time zone, such as Europe/Berlin", Some(zone), Kind::Text),
        ("volts", "The voltage from line to neutral", Some(volts), Kind::Number),
        (
            "amps",
            "The current that all chargers together may draw on each phase, in A.\n\
             Enter the continuous rating of their fuse or breaker. In North America that is 80% of the breaker's rating",
            None,
            Kind::Number,
        ),
        ("currency", "The currency", Some(currency), Kind::Text),
        ("price", "What you pay for a kWh, in that currency, such as 0.25", None, Kind::Number),
        (
            "id_tags",
            "May any RFID card charge? If not, you add each card in the dashboard",
            Some("no"),
            Kind::YesNo("\"any\"", "[]"),
        ),
        (
            "ocpp",
            "Should chargers in your network be able to connect? Each needs a password",
            Some("yes"),
            Kind::YesNo("\"0.0.0.0:9000\"", "\"127.0.0.1:9000\""),
        ),
        (
            "http",
            "Should phones and other computers reach the dashboard and the drivers' pages?\n\
             Until you set up TLS, say yes only in a network that you trust",
            Some("no"),
            Kind::YesNo("\"0.0.0.0:8080\"", "\"127.0.0.1:8080\""),
        ),
    ];
    let question = |(key, text, default, kind): (_, _, Option<&str>, _)| Question {
        key,
        text,
        default: default.map(str::to_owned),
        kind,
    };
    questions.into_iter().map(question).collect()
}

impl Kind {
    /// An answer as a TOML value.
    fn value(&self, answer: &str) -> Result<String> {
        Ok(match (self, answer.to_lowercase().as_str()) {
            (Self::Text, _) => toml::Value::from(answer).to_string(),
            (Self::Number, _) => {
                let number = answer.replace(',', ".").parse::<f64>().ok().filter(|n| n.abs() < 1e9);
                number.context("enter a number, without its unit")?.to_string()
            }
            (Self::YesNo(yes, _), "y" | "yes") => (*yes).to_owned(),
            (Self::YesNo(_, no), "n" | "no") => (*no).to_owned(),
            (Self::YesNo(..), _) => anyhow::bail!("answer yes or no"),
        })
    }
}

fn fill(questions: &[Question], values: &[String]) -> String {
    let lines = TEMPLATE.split_inclusive('\n').map(|line| {
        let mut slots =
            questions.iter().map(|question| format!("{{{}}}", question.key)).zip(values);
        let slot = slots.find(|(slot, _)| line.contains(slot));
        slot.map_or(line.to_owned(), |(slot, value)| line.replace(&slot, value))
    });
    lines.collect()
}

/// Fails with the fix alone, since the user has not seen the file yet.
fn check(text: &str) -> Result<()> {
    match config::check_text(text) {
        Ok(config) => match config.warnings.first() {
            Some(warning) => anyhow::bail!("{warning}"),
            None => Ok(()),
        },
        Err(error) => {
            let error = error.to_string();
            anyhow::bail!("{}", error.splitn(3, ": ").last().unwrap_or(&error))
        }
    }
}

fn local_zone() -> Option<Tz> {
    let linked = || {
        let target = std::fs::read_link("/etc/localtime").ok()?;
        target.to_str()?.split_once("zoneinfo/")?.1.parse().ok()
    };
    std::env::var("TZ").ok().and_then(|name| name.parse().ok()).or_else(linked)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::site::IdTags;

    #[test]
    fn a_wrong_answer_is_explained_and_asked_again() {
        let answers = "my \"site\"\nyard\nEurope/Berln\nEurope/Paris\n400\n230\n\n25 A\n25\neur\n0,31\n\nmaybe\ny\n\n";
        let mut shown = Vec::new();
        let config =
            config::check_text(&ask(&mut answers.as_bytes(), &mut shown).unwrap()).unwrap();
        let shown = String::from_utf8(shown).unwrap();
        for fix in [
            "letters, digits",
            "did you mean \"Europe/Berlin\"",
            "write 231",
            "needs an answer",
            "without its unit",
            "yes or no",
        ] {
            assert!(shown.contains(fix), "{fix}: {shown}");
        }
        let (server, site) = (&config.gateway.server, &config.gateway.sites[0].hub.site);
        assert_eq!(
            (&*site.id, &*site.currency, site.supply.zone),
            ("yard", "EUR", Tz::Europe__Paris)
        );
        assert_eq!((site.network.circuits()[0].amps.0, site.supply.tariff.price.0), (25.0, 0.31));
        assert_eq!(site.id_tags, IdTags::Listed([].into()));
        assert!(
            server.ocpp.address.ip().is_unspecified() && server.http.address.ip().is_loopback()
        );
    }

    #[test]
    fn without_all_answers_there_is_no_file() {
        assert!(ask(&mut "garage\n".as_bytes(), &mut Vec::new()).is_err());
    }
}
