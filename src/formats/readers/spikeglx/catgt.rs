//! What CatGT has done to a stream, from the command lines that it leaves in the .meta.

use crate::formats::source::Delays;

/// Options that version 2.2 retired. That version also made alignment the default.
const BEFORE_2_2: [&str; 4] = ["-aphipass", "-aplopass", "-lfhipass", "-lflopass"];
const SINCE_2_2: [&str; 3] = ["-apfilter", "-lffilter", "-gtlist"];
/// Options that version 3.0 retired.
const BEFORE_3_0: [&str; 7] = ["-SY", "-XA", "-XD", "-iSY", "-iXA", "-iXD", "-BF"];

/// The options of one run, each with what follows its `=`.
pub struct Command<'a>(Vec<(&'a str, &'a str)>);

impl<'a> Command<'a> {
    pub fn parse(line: &'a str) -> Self {
        let words = line.trim_matches(['<', '>']).split_whitespace();
        Self(words.map(|word| word.split_once('=').unwrap_or((word, ""))).collect())
    }

    fn value(&self, option: &str) -> Option<&'a str> {
        self.0.iter().find(|(name, _)| *name == option).map(|(_, value)| *value)
    }

    fn has_any(&self, options: &[&str]) -> bool {
        options.iter().any(|option| self.value(option).is_some())
    }

    pub fn is_supercat(&self) -> bool {
        self.has_any(&["-supercat"])
    }

    /// Whether the samples were aligned by this run or one before it, if the command shows that.
    fn aligned(&self) -> Option<bool> {
        let is_old = self.has_any(&BEFORE_2_2);
        let may_be_old = is_old || (self.has_any(&BEFORE_3_0) && !self.has_any(&SINCE_2_2));
        match (self.has_any(&["-tshift"]), self.has_any(&["-no_tshift"])) {
            (true, _) => Some(true),
            // Supercat joins the output of first runs and drops their commands. It ignores these options itself.
            (_, is_off) if self.is_supercat() => (!is_off && !may_be_old).then_some(true),
            (_, is_off) if is_off || is_old => Some(false),
            _ => (!may_be_old).then_some(true),
        }
    }

    /// A filter is `type,order,high-pass,low-pass`, and the older options give the cut-off alone.
    pub fn high_pass_hz(&self, is_lf_band: bool) -> Option<f64> {
        let [filter, older] = if is_lf_band { ["-lffilter", "-lfhipass"] } else { ["-apfilter", "-aphipass"] };
        let cutoff = self.value(filter).and_then(|filter| filter.split(',').nth(2)).or(self.value(older))?;
        cutoff.parse().ok().filter(|_| !self.is_supercat())
    }
}

/// For channels whose delays are known.
pub fn delays(commands: &[Command]) -> Delays {
    let said = |answer: Option<bool>| commands.iter().find(|command| command.aligned() == answer);
    match (said(Some(true)), said(None)) {
        (Some(command), _) if command.is_supercat() => Delays::Corrected(
            "CatGT aligns what supercat joins; if its first run had -no_tshift, take catGTCmdline out of the .meta"
                .into(),
        ),
        (Some(_), _) => Delays::Corrected("CatGT aligned them".into()),
        (None, Some(_)) => Delays::Doubtful("the command in the .meta does not show whether CatGT aligned them".into()),
        (None, None) if commands.is_empty() => {
            Delays::Present("SpikeGLX saves the channels as they were sampled".into())
        }
        (None, None) => Delays::Present("CatGT had -no_tshift, or was older than 2.2 and had no -tshift".into()),
    }
}
