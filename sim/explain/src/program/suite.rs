//! The searches of several tests, as a table and as JSON.

use lock_harness::output;
use lock_harness::table::Table;
use lock_harness::verdict::plural;
use serde_json::{Value, json};
use sim_exec::{Searched, Settings};

use super::search::{SearchReport, limits};
use crate::telling::ns;

pub struct Suite<'a> {
    pub settings: &'a Settings,
    /// Of all its tests, of which the last may not have been reached.
    pub count: usize,
    pub reports: Vec<SearchReport>,
}

fn has_failed(searched: &Searched) -> bool {
    searched.failure.is_some() || searched.refusal.is_some()
}

impl Suite<'_> {
    fn searches(&self) -> impl Iterator<Item = &Searched> {
        self.reports.iter().map(|it| &it.searched)
    }

    fn count_of(&self, is_meant: fn(&Searched) -> bool) -> usize {
        self.searches().filter(|it| is_meant(it)).count()
    }

    pub fn has_failed(&self) -> bool {
        self.count_of(has_failed) != 0
    }

    pub fn was_interrupted(&self) -> bool {
        self.count_of(|it| it.was_interrupted) != 0
    }

    pub fn text(&self) -> String {
        let table: Table = Table::by(
            &self.reports,
            &[
                ("test", |report| report.name.clone()),
                ("schedules", |report| report.searched.schedules.to_string()),
                ("result", |report| report.result()),
            ],
        );
        let failed: usize = self.count_of(has_failed);
        let unsearched: usize =
            self.count_of(|it| !has_failed(it) && (it.has_one_thread || it.schedules == 0));
        let mut text: String = format!(
            "{}\nOf {}: {failed} failed, {} had no failure, and {unsearched} could not be searched.",
            table.text(),
            plural(self.reports.len(), "test"),
            self.reports.len() - failed - unsearched,
        );
        if let left @ 1.. = self.count - self.reports.len() {
            text += &format!(" That leaves {}", plural(left, "test"));
            text += if self.was_interrupted() {
                "."
            } else {
                ", which --no-fail-fast would search."
            };
        }
        text += &format!("\n{}\n", limits(self.settings));
        for SearchReport { name, replay, .. } in &self.reports {
            if let Some(replay) = replay {
                text += &format!("\nTo run {name} again as it failed:\n  {replay}\n");
            }
        }
        text
    }

    /// At its top it reads as one search.
    pub fn json(&self) -> String {
        let tests: Vec<Value> = self.reports.iter().map(SearchReport::json).collect();
        output::json(&json!({
            "configuration": {
                "cpus": self.settings.cpus,
                "seed": self.settings.seed,
                "time_limit_ns": self.settings.time_limit.map(ns),
                "max_delay_ns": self.settings.max_delay.map(ns),
            },
            "schedules": self.searches().map(|it| it.schedules).sum::<u64>(),
            "interrupted": self.was_interrupted(),
            "expected_panics": Vec::from_iter(self.searches().flat_map(|it| &it.expected_panics)),
            "failure": tests.iter().map(|it| &it["failure"]).find(|it| !it.is_null()),
            "tests": tests,
        }))
    }
}
