//! What is sent to a service, with its placeholders filled in.

use std::{fmt::Write, ops::Range, path::PathBuf};

use chrono::{Days, NaiveDate, NaiveTime, TimeZone};
use chrono_tz::Tz;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use url::Url;

use crate::{
    gateway::Hidden,
    units::{Span, Timestamp},
};

pub const TOKEN: &str = "{token}";
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b':');

#[derive(Debug, Clone, PartialEq)]
pub struct Request {
    /// The scheme and the host of a preset. Empty where `path` is a whole URL.
    pub origin: Hidden,
    pub path: Hidden,
    pub headers: Vec<(String, Hidden)>,
    /// JSON. With it, the request is a POST.
    pub body: Option<Hidden>,
    pub token: Option<Hidden>,
    /// The zone in which the service counts its days.
    pub calendar: Tz,
    pub ca: Option<PathBuf>,
}

/// One HTTP request. It may hold secrets.
pub struct Call {
    pub url: Url,
    pub headers: Vec<(String, String)>,
    pub body: Option<String>,
}

impl Request {
    /// One call, or with `{day}` one for today and one for tomorrow. Fails with the fix.
    pub fn calls(&self, now: Timestamp) -> Result<Vec<Call>, String> {
        let days = if self.mentions("{day") { 2 } else { 1 };
        (0..days).map(|day| self.call(now, day)).collect()
    }

    /// Today and tomorrow.
    pub fn window(&self, now: Timestamp) -> Range<Timestamp> {
        self.hour(now, 0, 0)..self.hour(now, 2, 0)
    }

    /// When the service's clocks show `hour`, some days from today.
    pub fn hour(&self, now: Timestamp, days: u64, hour: u32) -> Timestamp {
        let time = NaiveTime::from_hms_opt(hour, 0, 0).unwrap_or_default();
        let local = self.calendar.from_local_datetime(&self.date(now, days).and_time(time));
        local.earliest().map_or(now + Span::days(days as i64), Timestamp::from)
    }

    pub fn mentions(&self, placeholder: &str) -> bool {
        let headers = self.headers.iter().map(|(_, value)| value);
        headers.chain([&self.path]).chain(&self.body).any(|text| text.0.contains(placeholder))
    }

    /// `text` with `{token}` in place of the key, which some services repeat in their answers.
    /// A key of under `shortest` characters stays.
    pub fn redact(&self, text: &str, shortest: usize) -> String {
        match self.token.as_ref().filter(|token| token.0.len() >= shortest) {
            Some(token) => text.replace(&token.0, TOKEN).replace(&encoded(&token.0), TOKEN),
            None => text.to_owned(),
        }
    }

    /// The page that a reply links to. It is asked of the host of `current`, so that no key goes elsewhere.
    pub fn next_page(&self, current: &Url, link: &str) -> Option<Url> {
        let token = self.token.as_ref().map_or(String::new(), |token| encoded(&token.0));
        let link = current.join(&link.replace(TOKEN, &token)).ok()?;
        let mut next = current.clone();
        if !current.path().ends_with(link.path()) {
            next.set_path(link.path());
        }
        next.set_query(link.query());
        Some(next)
    }

    fn call(&self, now: Timestamp, day: u64) -> Result<Call, String> {
        let fill = |text: &Hidden| self.fill(&text.0, now, day, str::to_owned);
        let url = self.origin.0.clone() + &self.fill(&self.path.0, now, day, encoded)?;
        let mut headers = Vec::new();
        for (name, value) in &self.headers {
            headers.push((name.clone(), fill(value)?));
        }
        if let Some(token) = self.token.as_ref().filter(|_| !self.mentions(TOKEN)) {
            headers.push(("Authorization".to_owned(), format!("Bearer {}", token.0)));
        }
        Ok(Call {
            url: url.parse().map_err(|_| "must be a URL that begins with http:// or https://")?,
            headers,
            body: self.body.as_ref().map(fill).transpose()?,
        })
    }

    /// Braces that hold no placeholder stay, since JSON and GraphQL are full of them.
    fn fill(
        &self,
        template: &str,
        now: Timestamp,
        day: u64,
        escape: fn(&str) -> String,
    ) -> Result<String, String> {
        let mut parts = template.split('{');
        let mut text = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let (inside, rest) = part.split_once('}').unwrap_or_default();
            match self.placeholder(inside, now, day)? {
                // A date's format is the user's own text, and may have slashes that belong to the path.
                Some(value) if inside != "token" => text += &(value + rest),
                Some(token) => text += &(escape(&token) + rest),
                None => text += &format!("{{{part}"),
            }
        }
        Ok(text)
    }

    fn placeholder(
        &self,
        inside: &str,
        now: Timestamp,
        day: u64,
    ) -> Result<Option<String>, String> {
        let (name, format) = inside.split_once(':').map_or((inside, None), |(n, f)| (n, Some(f)));
        let (days, zone, usual) = match name {
            "token" => {
                let token = self.token.as_ref().ok_or("has {token}, so `token` must be set")?;
                return Ok(Some(token.0.clone()));
            }
            "start" => (0, Tz::UTC, "%Y-%m-%dT%H:%M:%SZ"),
            "end" => (2, Tz::UTC, "%Y-%m-%dT%H:%M:%SZ"),
            "today" => (0, self.calendar, "%Y-%m-%d"),
            "tomorrow" => (1, self.calendar, "%Y-%m-%d"),
            "day" => (day, self.calendar, "%Y-%m-%d"),
            _ => return Ok(None),
        };
        let (time, mut text) = (self.hour(now, days, 0), String::new());
        match format.unwrap_or(usual) {
            "ms" => write!(text, "{}", time.0),
            format => write!(text, "{}", time.local(zone).format(format)),
        }
        .map_err(|_| {
            format!("{{{inside}}} has no valid format; write one as in {{{name}:%Y%m%d}}")
        })?;
        Ok(Some(text))
    }

    fn date(&self, now: Timestamp, days: u64) -> NaiveDate {
        let today = now.local(self.calendar).date_naive();
        today.checked_add_days(Days::new(days)).unwrap_or(today)
    }
}

fn encoded(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}
