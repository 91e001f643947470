//! Where a run's transfers went.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;

use lock_harness::table::Table;
use rustc_hash::FxHashMap;
use serde_json::{Value, json};
use sim_model::engine::observer::Operation;
use sim_model::ledger::{Neighbours, Site, Transfers};

use super::names::{Field, Label, Role};

/// The rows of a table. JSON has them all.
const SHOWN: usize = 16;

/// False sharing below this share of the transfers is not pointed out.
const NOTABLE: f64 = 0.01;

/// So many words of one object, used alike, are an array and get one row.
const LEAST_ARRAY: usize = 3;

/// Transfers by word and source line, and those of them that are false sharing.
#[derive(Clone, Debug, PartialEq)]
pub struct Breakdown {
    /// The most frequent first, as below.
    pub(super) sites: Vec<(Site<Label>, u64)>,
    pub(super) false_sharing: Vec<(Neighbours<Label>, u64)>,
    /// The transfers from one thread's cache to another's.
    pub(super) traffic: FxHashMap<(usize, usize), u64>,
    pub(super) acquisitions: Option<u64>,
}

pub(super) fn verb(operation: Operation) -> &'static str {
    match operation {
        Operation::Load => "read",
        Operation::Store => "write",
        Operation::Rmw => "rmw",
    }
}

/// Something, the words that it stands for, and their transfers.
type Row<K> = (K, Vec<Label>, u64);
/// A row's place among the others, its word and its transfers.
type Numbered = (usize, Label, u64);

/// The most frequent first.
fn join_arrays<K: Copy + Ord>(rows: impl Iterator<Item = (K, Label, u64)>) -> Vec<Row<K>> {
    let mut arrays: BTreeMap<(K, Role), Vec<Numbered>> = BTreeMap::new();
    for (index, (key, label, count)) in rows.enumerate() {
        arrays
            .entry((key, label.role))
            .or_default()
            .push((index, label, count));
    }
    let mut joined: Vec<(usize, Row<K>)> = Vec::new();
    for ((key, role), rows) in arrays {
        let is_array: bool = matches!(role, Role::Object(_)) && rows.len() >= LEAST_ARRAY;
        for part in rows.chunks(if is_array { rows.len() } else { 1 }) {
            let labels: Vec<Label> = part.iter().map(|row| row.1).collect();
            joined.push((part[0].0, (key, labels, part.iter().map(|row| row.2).sum())));
        }
    }
    joined.sort_by_key(|(index, row)| (Reverse(row.2), *index));
    joined.into_iter().map(|it| it.1).collect()
}

fn fields_of(labels: &[Label]) -> String {
    let fields = || labels.iter().map(|label| label.field);
    match (fields().min(), fields().max()) {
        (Some(Field::Offset(first)), Some(Field::Offset(last))) if first != last => {
            format!("bytes {first} to {last}")
        }
        _ => labels[0].field.to_string(),
    }
}

impl Breakdown {
    /// With `acquisitions`, it gives its counts for each.
    pub fn new<L: Into<Label>>(transfers: Transfers<L>, acquisitions: Option<u64>) -> Self {
        let site = |it: Site<L>| Site {
            label: it.label.into(),
            source: it.source,
            within: it.within,
            operation: it.operation,
        };
        let pair = |it: Neighbours<L>| Neighbours {
            word: it.word.into(),
            neighbour: it.neighbour.into(),
        };
        let sites = transfers.sites.into_iter();
        let pairs = transfers.false_sharing.into_iter();
        Self {
            sites: sites.map(|(it, count)| (site(it), count)).collect(),
            false_sharing: pairs.map(|(it, count)| (pair(it), count)).collect(),
            traffic: transfers.traffic,
            acquisitions,
        }
    }

    pub fn transfers(&self) -> u64 {
        self.sites.iter().map(|site| site.1).sum()
    }

    pub fn false_transfers(&self) -> u64 {
        self.false_sharing.iter().map(|words| words.1).sum()
    }

    pub fn per_acquisition(&self, count: u64) -> Option<f64> {
        (self.acquisitions).map(|acquisitions| count as f64 / acquisitions as f64)
    }

    /// The transfers of each named line, the most first.
    pub fn by_line(&self) -> Vec<(Role, u64)> {
        let mut sums: BTreeMap<Role, u64> = BTreeMap::new();
        for (site, count) in &self.sites {
            *sums.entry(site.label.role).or_default() += count;
        }
        let mut sums: Vec<(Role, u64)> = sums.into_iter().collect();
        sums.sort_by_key(|sum| Reverse(sum.1));
        sums
    }

    fn amount(&self, count: u64) -> String {
        match self.per_acquisition(count) {
            None => count.to_string(),
            Some(each) if self.per_acquisition(self.transfers()) < Some(0.5) => {
                format!("{each:.4}")
            }
            Some(each) => format!("{each:.2}"),
        }
    }

    fn share(&self, count: u64) -> f64 {
        count as f64 / self.transfers().max(1) as f64
    }

    /// Whether so many transfers round to 1% or more.
    fn is_visible(&self, count: u64) -> bool {
        self.share(count) >= NOTABLE / 2.0
    }

    /// The rows that a table shows.
    fn worst<K: Copy + Ord>(&self, rows: impl Iterator<Item = (K, Label, u64)>) -> Vec<Row<K>> {
        let rows = join_arrays(rows).into_iter().take(SHOWN);
        rows.filter(|row| self.is_visible(row.2)).collect()
    }

    /// `names`, and then how many transfers they had.
    fn row(&self, names: &[String], count: u64) -> Vec<String> {
        let share: String = format!("{:.0}%", 100.0 * self.share(count));
        [names, &[self.amount(count), share]].concat()
    }

    pub(crate) fn lines_table(&self) -> Table {
        let mut table: Table = Table::new(["line", "transfers", "share"]);
        // A lock has few lines, but a program has any number that hardly move.
        let is_shown = |line: &(_, u64)| self.acquisitions.is_some() || self.is_visible(line.1);
        for (role, count) in self.by_line().into_iter().take(SHOWN).filter(is_shown) {
            table.push(self.row(&[role.to_string()], count));
        }
        table
    }

    /// What there is to say if no line has enough transfers for a table.
    fn spread(&self) -> Option<String> {
        let mut lines: Vec<(Role, u64)> = self.by_line();
        let has_rest: bool = lines.iter().any(|line| line.0 == Role::Other);
        lines.retain(|line| line.0 != Role::Other);
        let &(busiest, count) = lines.first()?;
        let more: &str = if has_rest { "more than " } else { "" };
        (self.acquisitions.is_none() && !self.is_visible(count)).then(|| {
            format!(
                "No line stands out. The {} transfers are spread over {more}{} lines, and the busiest, \
                 {busiest}, has {count}.",
                self.transfers(),
                lines.len()
            )
        })
    }

    /// The worst sites, and one row for the rest.
    pub(crate) fn sites_table(&self) -> Table {
        let mut table: Table =
            Table::new(["line", "field", "access", "source", "transfers", "share"]);
        let rows = self.sites.iter().map(|&(site, count)| {
            let label: Label = Label::default();
            (Site { label, ..site }, site.label, count)
        });
        let mut rest: u64 = self.transfers();
        for (site, labels, count) in &self.worst(rows) {
            let names: [String; 4] = [
                labels[0].role.to_string(),
                fields_of(labels),
                site.operation.map_or("-", verb).to_owned(),
                match (site.source, site.within) {
                    (Some(source), Some(within)) => format!("{source}, in {within}"),
                    (Some(source), None) => source.to_string(),
                    (None, _) => "-".to_owned(),
                },
            ];
            table.push(self.row(&names, *count));
            rest -= count;
        }
        if self.is_visible(rest) {
            table.push(self.row(&["the rest", "", "", ""].map(str::to_owned), rest));
        }
        table
    }

    /// A sentence on false sharing, and the words concerned if it is worth a look.
    pub(crate) fn false_sharing(&self) -> (String, Option<Table>) {
        let share: f64 = self.share(self.false_transfers());
        if self.false_sharing.is_empty() {
            return ("No false sharing was found.".to_owned(), None);
        } else if share < NOTABLE {
            let sentence: &str = "Under 1% of the transfers are false sharing.";
            return (sentence.to_owned(), None);
        }
        let mut table: Table = Table::new(["word", "lost its line to", "transfers", "share"]);
        // The neighbours of an array's words are among those words.
        let is_within = |word: Label, neighbour: Label| {
            matches!(word.role, Role::Object(_)) && word.role == neighbour.role
        };
        let rows = (self.false_sharing.iter()).map(|&(Neighbours { word, neighbour }, count)| {
            let outsider: Option<Label> = (!is_within(word, neighbour)).then_some(neighbour);
            (outsider, word, count)
        });
        for (neighbour, words, count) in &self.worst(rows) {
            let is_it = |it: &&(Neighbours<Label>, u64)| it.0.word == words[0] && it.1 == *count;
            let only: Option<&(Neighbours<Label>, u64)> = self.false_sharing.iter().find(is_it);
            let neighbour: String = (neighbour.or(only.map(|it| it.0.neighbour)))
                .map_or_else(|| "its other words".to_owned(), |it| it.to_string());
            let word: String = format!("{} ({})", words[0].role, fields_of(words));
            table.push(self.row(&[word, neighbour], *count));
        }
        let sentence: String = format!(
            "False sharing: {:.0}% of the transfers only win back a line that was lost to a \
             neighbouring word.",
            100.0 * share
        );
        (sentence, Some(table).filter(|it| it.rows().len() > 1))
    }

    /// One object for each site.
    pub fn sites_json(&self) -> Vec<Value> {
        let object = |(site, count): &(Site<Label>, u64)| {
            json!({
                "line": site.label.role.to_string(),
                "field": site.label.field.to_string(),
                "access": site.operation.map(verb),
                "source": site.source.map(|source| source.to_string()),
                "within": site.within.map(|source| source.to_string()),
                "transfers": count,
                "transfers_per_acquisition": self.per_acquisition(*count),
            })
        };
        self.sites.iter().map(object).collect()
    }

    /// One object for each pair of words.
    pub fn false_sharing_json(&self) -> Vec<Value> {
        let object = |(Neighbours { word, neighbour }, count): &(Neighbours<Label>, u64)| {
            json!({
                "line": word.role.to_string(),
                "field": word.field.to_string(),
                "neighbour_line": neighbour.role.to_string(),
                "neighbour_field": neighbour.field.to_string(),
                "transfers": count,
                "transfers_per_acquisition": self.per_acquisition(*count),
            })
        };
        self.false_sharing.iter().map(object).collect()
    }
}

impl fmt::Display for Breakdown {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.sites.is_empty() {
            return writeln!(formatter, "No line moved between caches.");
        }
        let (sentence, words): (String, Option<Table>) = self.false_sharing();
        let words: String = words.as_ref().map_or_else(String::new, Table::text);
        if let Some(spread) = self.spread() {
            return write!(formatter, "{spread}\n{sentence}\n{words}");
        }
        let unit: &str = self.acquisitions.map_or("", |_| " per acquisition");
        let (lines, sites): (String, String) =
            (self.lines_table().text(), self.sites_table().text());
        writeln!(formatter, "Transfers{unit}, by line:\n{lines}")?;
        writeln!(formatter, "By field, and the access that missed:\n{sites}")?;
        write!(formatter, "{sentence}\n{words}")
    }
}
