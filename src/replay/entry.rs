//! What a program calls to start a replay.

use super::{Error, Hardware, Outcome, PlayOptions, Rules, Script, Source, play::STAND_IN};
use crate::market::{Kind, Mechanism};

/// A replay, with the settings that `wattbid replay` has as flags. The default is the built-in month.
///
/// ```
/// use wattbid::{market::Kind, replay::Replay};
///
/// let mut replay = Replay::default();
/// replay.rules.to = "2019-09-02".parse().ok();
/// replay.hardware.direct = true;
/// let figures = replay.run(Kind::Llf)?.figures;
/// assert!(figures.served > 0.9 && figures.limit_violations == 0);
/// # Ok::<(), wattbid::replay::Error>(())
/// ```
#[derive(Debug, Clone, Default, clap::Args)]
#[non_exhaustive]
pub struct Replay {
    /// The trace and the site.
    #[command(flatten)]
    pub source: Source,
    /// The simulated chargers.
    #[command(flatten, next_help_heading = "Simulated chargers")]
    pub hardware: Hardware,
    /// Which sessions are replayed, and how.
    #[command(flatten, next_help_heading = "Sessions")]
    pub rules: Rules,
}

impl Replay {
    /// Runs a built-in mechanism. It blocks, so call it outside any async runtime.
    ///
    /// # Errors
    ///
    /// If the trace or the site cannot be read, or they have no session to replay.
    pub fn run(&self, mechanism: Kind) -> Result<Outcome, Error> {
        self.script(Some(mechanism))?.0.play(PlayOptions { load: true, ..self.hardware.into() })
    }

    /// Runs a mechanism of your own, as [`run`](Self::run) does.
    ///
    /// # Errors
    ///
    /// As for `run`, and with [`Hardware::faults`], since a crashed gateway could not build it again.
    pub fn run_with(&self, mechanism: impl Mechanism + 'static) -> Result<Outcome, Error> {
        let options = PlayOptions {
            load: true,
            mechanism: Some(Box::new(mechanism)),
            ..self.hardware.into()
        };
        self.script(Some(STAND_IN))?.0.play(options)
    }

    /// Reads the files. Gives the script, and how the files were read.
    pub(crate) fn script(
        &self,
        mechanism: Option<Kind>,
    ) -> Result<(Script, crate::input::Remarks), Error> {
        let (mut spec, trace) = self
            .source
            .load_for([self.rules.from, self.rules.to])
            .map_err(|e| Error::new(format!("{e:#}")))?;
        spec.site.mechanism = mechanism.unwrap_or(spec.site.mechanism);
        let mut rules = self.rules.clone();
        let default_from = trace.from.filter(|&from| rules.to.is_none_or(|to| from <= to));
        rules.from = rules.from.or(default_from);
        let mut script = Script::new(spec, &trace.stays, &rules)?;
        script.skipped.extend(trace.skipped);
        Ok((script, trace.remarks))
    }
}
