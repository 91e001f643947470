//! The TOML machine file.

use serde::{Deserialize, Serialize};
use sim_model::system::{
    Bandwidth, Cache, Costs, EfficiencyCores, Interconnect, Latencies, Parameters, Scheduling,
    System, Topology,
};
use toml::de::DeTable;

use crate::inference::infer;
use crate::limits::{KeyFault, MAX_CPUS, check_parameters, fault, latency_fault, tables};
use crate::rows::take_rows;
use crate::{InvalidMachine, Machine};

const VERSION: u32 = 1;
const LONGEST_TEXT: usize = 1000;
const LEVELS: [&str; 4] = ["same_core", "same_cluster", "same_socket", "cross_socket"];

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    version: u32,
    name: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    description: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    credit: String,
    #[serde(default)]
    assumed: Vec<String>,
    topology: Option<Shape>,
    latency_ns: LatencyTable,
    #[serde(default)]
    cache: Cache,
    #[serde(default)]
    cost_ns: Costs,
    #[serde(default)]
    bandwidth_gb_s: Bandwidth,
    #[serde(default)]
    efficiency_cores: EfficiencyCores,
    #[serde(default)]
    interconnect: Interconnect,
    #[serde(default)]
    scheduler: Scheduling,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Shape {
    #[serde(default = "one")]
    sockets: usize,
    /// The cores in each cluster of one socket. Beside a matrix there is only `sockets`.
    clusters: Option<Vec<usize>>,
    threads_per_core: Option<usize>,
}

fn one() -> usize {
    1
}

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct LatencyTable {
    same_core: Option<f64>,
    same_cluster: Option<f64>,
    same_socket: Option<f64>,
    cross_socket: Option<f64>,
    matrix: Option<Vec<Vec<f64>>>,
}

impl LatencyTable {
    /// In the order of [`LEVELS`].
    fn levels(&mut self) -> [&mut Option<f64>; 4] {
        [
            &mut self.same_core,
            &mut self.same_cluster,
            &mut self.same_socket,
            &mut self.cross_socket,
        ]
    }
}

impl Machine {
    /// Reads a machine file.
    pub fn from_toml(text: &str) -> Result<Self, InvalidMachine> {
        let malformed = |error: toml::de::Error| match error.span() {
            Some(span) => InvalidMachine::at(text, span.start, error.message()),
            None => InvalidMachine::new(error.message()),
        };
        let (rest, rows): (String, Vec<Vec<f64>>) = take_rows(text)?;
        let document: toml::Spanned<DeTable<'_>> = DeTable::parse(&rest).map_err(malformed)?;
        let at_key = |(key, cause): KeyFault| {
            let offset: usize = locate(document.get_ref(), &key).0;
            InvalidMachine::at(text, offset, format!("{key} {cause}"))
        };
        // Before anything else, since another version's keys would be reported as misspelt.
        if let Some(version) = document.get_ref().get("version")
            && text[version.span()] != VERSION.to_string()
        {
            let found: &str = &text[version.span()];
            let cause: String = format!("is {found}, but this sim-cache reads version {VERSION}");
            return Err(at_key(("version".to_owned(), cause)));
        }
        let deserializer: toml::Deserializer<'_> = document.clone().into();
        let mut file: File = File::deserialize(deserializer).map_err(malformed)?;
        file.latency_ns.matrix = file.latency_ns.matrix.and(Some(rows));
        let mut machine: Self = file.into_machine().map_err(at_key)?;
        let keys: Vec<String> = machine.optional_keys();
        let is_key = |mark: &String| keys.contains(mark) || locate(document.get_ref(), mark).1;
        if let Some(mark) = machine.assumed.iter().find(|mark| !is_key(mark)) {
            let cause: String = format!("names '{mark}', which is no key or table");
            return Err(at_key(("assumed".to_owned(), cause)));
        }
        for key in keys {
            let is_marked = |mark: &String| *mark == key || key.starts_with(&format!("{mark}."));
            if !locate(document.get_ref(), &key).1 && !machine.assumed.iter().any(is_marked) {
                machine.assumed.push(key);
            }
        }
        Ok(machine)
    }

    /// Writes a machine file, with every key.
    pub fn to_toml(&self) -> String {
        let mut text: String =
            toml::to_string(&self.to_file()).expect("every field has a TOML form");
        if let Latencies::Matrix(rows) = &self.system.latencies {
            // A row to a line, which editors can open.
            let rows: String = rows.iter().map(|row| format!("    {row:?},\n")).collect();
            let guess: String = self.guess_as_comment();
            let table: String = format!("\n{guess}[latency_ns]\nmatrix = [\n{rows}]\n");
            text = text.replacen("\n[latency_ns]\n", &table, 1);
        }
        text
    }

    fn guess_as_comment(&self) -> String {
        if !self.has_guessed_sockets {
            return String::new();
        }
        let [sockets, _, cores]: [usize; 3] = self.system.topology.counts();
        let mut text: String = format!(
            "# A guess from the latencies, for {cores} cores. Uncomment it to make it fact.\n"
        );
        let others: Vec<usize> = self.other_socket_counts();
        if !others.is_empty() {
            text += &format!(
                "# It is unsure: they also fit sockets = {}. Choose here, or with --sockets N.\n",
                Vec::from_iter(others.iter().map(usize::to_string)).join(" or ")
            );
        }
        text + &format!("# [topology]\n# sockets = {sockets}\n\n")
    }

    /// Each table that may be left out, followed by its keys.
    fn optional_keys(&self) -> Vec<String> {
        let mut keys: Vec<String> = Vec::new();
        for (name, table) in tables(&self.system.parameters) {
            keys.push(name.to_owned());
            keys.extend(table.keys().map(|key| format!("{name}.{key}")));
        }
        keys
    }

    fn to_file(&self) -> File {
        let mut latency_ns: LatencyTable = LatencyTable::default();
        let [sockets, clusters, cores]: [usize; 3] = self.system.topology.counts();
        let mut shape: Shape = Shape {
            sockets,
            clusters: None,
            threads_per_core: None,
        };
        if let Latencies::Levels(levels) = self.system.latencies {
            let size = |cluster: usize| {
                let places = self.system.topology.0[..cores].iter();
                places.filter(|place| place.cluster == cluster).count()
            };
            shape.clusters = Some((0..clusters / sockets).map(size).collect());
            shape.threads_per_core = Some(self.cpus() / cores);
            for (key, latency) in latency_ns.levels().into_iter().zip(levels) {
                *key = (latency > 0.0).then_some(latency);
            }
        }
        File {
            version: VERSION,
            name: self.name.clone(),
            description: self.description.clone(),
            credit: self.credit.clone(),
            assumed: self.assumed.clone(),
            topology: (!self.has_guessed_sockets).then_some(shape),
            latency_ns,
            cache: self.system.parameters.cache,
            cost_ns: self.system.parameters.cost_ns,
            bandwidth_gb_s: self.system.parameters.bandwidth_gb_s,
            efficiency_cores: self.system.parameters.efficiency_cores,
            interconnect: self.system.parameters.interconnect,
            scheduler: self.system.parameters.scheduler,
        }
    }
}

/// Where the dotted `key` is and `true`, or else where its table is and `false`.
fn locate(document: &DeTable<'_>, key: &str) -> (usize, bool) {
    let mut table: Option<&DeTable<'_>> = Some(document);
    let mut offset: usize = 0;
    for part in key.split('.') {
        let Some((name, value)) = table.and_then(|table| table.get_key_value(part)) else {
            return (offset, false);
        };
        (offset, table) = (name.span().start, value.get_ref().as_table());
    }
    (offset, true)
}

impl File {
    fn into_machine(mut self) -> Result<Machine, KeyFault> {
        let texts: [(&str, &String); 3] = [
            ("name", &self.name),
            ("description", &self.description),
            ("credit", &self.credit),
        ];
        let marks = self.assumed.iter().map(|mark| ("assumed", mark));
        for (key, text) in texts.into_iter().chain(marks) {
            if text.chars().count() > LONGEST_TEXT || text.contains(char::is_control) {
                return fault(
                    key,
                    format!("must be one line of at most {LONGEST_TEXT} characters"),
                );
            }
        }
        let mut parameters: Parameters = Parameters::default();
        (parameters.cache, parameters.cost_ns) = (self.cache, self.cost_ns);
        (parameters.interconnect, parameters.scheduler) = (self.interconnect, self.scheduler);
        parameters.bandwidth_gb_s = self.bandwidth_gb_s;
        parameters.efficiency_cores = self.efficiency_cores;
        check_parameters(&parameters)?;
        let levels: [Option<f64>; 4] = self.latency_ns.levels().map(|level| *level);
        let matrix: Option<Vec<Vec<f64>>> = self.latency_ns.matrix;
        let has_guessed_sockets: bool = self.topology.is_none();
        let has_only_sockets =
            |shape: &Shape| shape.clusters.is_none() && shape.threads_per_core.is_none();
        let (topology, latencies): (Topology, Latencies) = match (self.topology, matrix) {
            (Some(shape), None) => shape.with_levels(levels)?,
            (_, Some(rows)) if rows.is_empty() => return fault("latency_ns.matrix", "has no rows"),
            (shape, Some(rows))
                if levels == [None; 4] && shape.as_ref().is_none_or(has_only_sockets) =>
            {
                let topology: Topology = infer(&rows, shape.map(|shape| shape.sockets))
                    .or_else(|error| fault("topology", format!("is wrong: {error}")))?;
                (topology, Latencies::Matrix(rows))
            }
            (None, None) => return fault("topology", "is missing, and so is latency_ns.matrix"),
            (_, Some(_)) => {
                return fault(
                    "latency_ns.matrix",
                    "replaces the other latencies, and all of the topology but its sockets",
                );
            }
        };
        let slow: EfficiencyCores = self.efficiency_cores;
        if u64::from(slow.first_cpu) + u64::from(slow.cpus) > topology.cpus() as u64 {
            let cause: String =
                format!("goes past CPU {}, the machine's last", topology.cpus() - 1);
            return fault("efficiency_cores", cause);
        }
        Ok(Machine {
            name: self.name,
            description: self.description,
            credit: self.credit,
            assumed: self.assumed,
            has_guessed_sockets,
            system: System {
                topology,
                latencies,
                parameters,
            },
        })
    }
}

impl Shape {
    fn with_levels(self, given: [Option<f64>; 4]) -> Result<(Topology, Latencies), KeyFault> {
        let (sockets, threads_per_core): (usize, usize) =
            (self.sockets, self.threads_per_core.unwrap_or(1));
        let Some(clusters) = self.clusters else {
            return fault("topology.clusters", "is missing");
        };
        let cores: usize = clusters
            .iter()
            .fold(0, |sum, &cores| cores.saturating_add(sum));
        let cpus: usize = cores
            .saturating_mul(sockets)
            .saturating_mul(threads_per_core);
        if clusters.contains(&0) {
            return fault("topology.clusters", "has a cluster of no cores");
        } else if !(1..=MAX_CPUS).contains(&cpus) {
            return fault(
                "topology",
                format!("has {cpus} CPUs, but must have 1 to {MAX_CPUS}"),
            );
        }
        let needed: [bool; 4] = [
            threads_per_core > 1,
            cores > clusters.len(),
            clusters.len() > 1,
            sockets > 1,
        ];
        let mut levels: [f64; 4] = [0.0; 4];
        for (level, name) in LEVELS.iter().enumerate() {
            let key: String = format!("latency_ns.{name}");
            match given[level].map(|latency| (latency, latency_fault(latency))) {
                Some((_, Some(cause))) => return fault(&key, cause),
                Some((latency, None)) => levels[level] = latency,
                None if needed[level] => {
                    return fault(&key, "is missing, and this topology needs it");
                }
                None => {}
            }
        }
        Ok((
            Topology::regular(sockets, &clusters, threads_per_core),
            Latencies::Levels(levels),
        ))
    }
}
