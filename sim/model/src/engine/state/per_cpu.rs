//! What the engine keeps for each CPU.

use std::rc::Rc;

use super::shortcuts::Shortcuts;
use crate::bottleneck::Bottleneck;
use crate::pipeline::FirstLevel;
use crate::system::{Place, System};

#[derive(Default)]
pub(crate) struct PerCpu {
    pub(crate) last_thread: usize,
    /// Whether a tick is on the agenda.
    pub(crate) ticks: bool,
    pub(crate) shortcuts: Option<Rc<Shortcuts>>,
    /// Only the first CPU of a core has one.
    pub(crate) first_level: Option<Rc<FirstLevel>>,
    pub(crate) cluster: usize,
    /// The run's other CPUs on its core.
    pub(crate) siblings: Vec<usize>,
    /// How much longer work takes than on a fast core, as a share of that time.
    pub(crate) slowdown: f32,
    /// The share of the cycles in which its thread has lately issued instructions.
    pub(crate) issue_share: f32,
}

impl PerCpu {
    /// One for each of the run's CPUs.
    pub(crate) fn all(system: &System, cpus: &[usize], removed: Option<Bottleneck>) -> Vec<Self> {
        let places: Vec<Place> = cpus.iter().map(|&it| system.topology.place(it)).collect();
        let mut cores: Vec<Vec<usize>> = vec![Vec::new(); system.topology.counts()[2]];
        if removed != Some(Bottleneck::Siblings) {
            (places.iter().zip(0..)).for_each(|(place, cpu)| cores[place.core].push(cpu));
        }
        let speed_of = |cpu: usize| system.parameters.efficiency_cores.speed_of(cpus[cpu]);
        let state = |(place, cpu): (&Place, usize)| Self {
            cluster: place.cluster,
            siblings: Vec::from_iter(cores[place.core].iter().copied().filter(|&it| it != cpu)),
            slowdown: (speed_of(cpu).recip() - 1.0) as f32,
            ..Self::default()
        };
        places.iter().zip(0..).map(state).collect()
    }
}
