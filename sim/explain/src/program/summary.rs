//! A study as text.

use sim_exec::Seed;

use super::findings::Finding;
use super::run::Run;
use super::study::Study;

/// The size of a terminal, in characters.
#[derive(Clone, Copy)]
pub struct Screen {
    pub rows: usize,
    pub columns: usize,
}

impl Screen {
    /// With a row left for the prompt.
    fn shows(self, text: &str) -> bool {
        let rows = |line: &str| line.chars().count().div_ceil(self.columns.max(1)).max(1);
        text.lines().map(rows).sum::<usize>() < self.rows
    }
}

impl Study<'_> {
    /// `comparison` is the text of one with a baseline. On a screen, the later findings are cut short to fit.
    pub fn text(&self, comparison: Option<&str>, screen: Option<Screen>) -> String {
        let count: usize = self.largest().findings.len();
        let text = |whole: usize| self.text_with(whole, comparison);
        let fits = |text: &String| screen.is_none_or(|screen| screen.shows(text));
        ((1..=count).rev().map(text).find(fits)).unwrap_or_else(|| text(count.min(1)))
    }

    /// The first `whole` findings are given in full.
    fn text_with(&self, whole: usize, comparison: Option<&str>) -> String {
        let run: &Run = self.largest();
        let findings: Vec<(usize, &Finding)> = (1..).zip(&run.findings).collect();
        let (first, rest) = findings.split_at(whole);
        let mut parts: Vec<String> = vec![format!("{}\n", self.verdict())];
        parts.extend(first.iter().map(|(number, it)| it.text(*number)));
        if !rest.is_empty() {
            let titles = rest.iter().map(|(number, it)| it.title(*number));
            parts.push(
                titles.collect::<String>()
                    + "   Add --report FILE.html, or 2>&1 | less, to see these in full.\n",
            );
        }
        parts.extend(self.warnings().map(|text| format!("warning: {text}\n")));
        parts.extend((self.sweep()).map(|(table, conclusion)| match conclusion {
            Some(conclusion) => format!("{}{conclusion}\n", table.text()),
            None => table.text(),
        }));
        parts.push(match self.settings.seed {
            Seed::Numbered(_) => format!("{}\n", self.heading()),
            fresh => format!("{}\nTo repeat it: --seed {fresh}\n", self.heading()),
        });
        parts.extend(comparison.map(str::to_owned));
        parts.join("\n")
    }

    /// The totals, and the tables of transfers.
    pub fn transfers(&self) -> String {
        let run: &Run = self.largest();
        format!("{}\n{}", run.totals().text(), run.breakdown)
    }
}
