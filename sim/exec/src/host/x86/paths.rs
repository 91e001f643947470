//! Finds the instructions that ran between two hooks. Every basic block calls one, so there is
//! hardly ever more than one way.

use std::collections::VecDeque;
use std::rc::Rc;

use iced_x86::{FlowControl, Instruction};
use rustc_hash::FxHashMap;

use super::image::Image;

/// How many calls before a hook are tried as the one that has just returned.
const RETURNS_TRIED: usize = 32;

pub(crate) struct Paths {
    image: &'static Image,
    /// By where they start.
    functions: FxHashMap<u64, Rc<[Instruction]>>,
}

impl Paths {
    pub(crate) fn new(image: &'static Image) -> Self {
        Self {
            image,
            functions: FxHashMap::default(),
        }
    }

    /// From one hook's return address up to and including the other's call.
    pub(crate) fn between(&mut self, from: u32, to: u32) -> Vec<Instruction> {
        let (from, to): (u64, u64) = (from.into(), to.into());
        let (first, second): (Rc<[Instruction]>, Rc<[Instruction]>) =
            (self.function(from), self.function(to));
        let is_end = |instruction: &Instruction| instruction.next_ip() == to;
        if let Some(path) = self.search(&first, from, &is_end) {
            return path;
        }
        // Control left by a call, a return or a table of jumps, and came in by one.
        let leaves = |instruction: &Instruction| self.leaves(instruction);
        let mut path: Vec<Instruction> = self.search(&first, from, &leaves).unwrap_or_default();
        let before: &[Instruction] = &second[..second.partition_point(|it| it.next_ip() < to)];
        let entries = (before.iter().rev())
            .filter(|it| self.leaves(it) || it.flow_control() == FlowControl::UnconditionalBranch)
            .map(Instruction::next_ip)
            .take(RETURNS_TRIED);
        let mut entries = entries.chain(second.first().map(Instruction::ip));
        path.extend(
            entries
                .find_map(|entry| self.search(&second, entry, &is_end))
                .unwrap_or_default(),
        );
        path
    }

    fn leaves(&self, instruction: &Instruction) -> bool {
        use FlowControl::{Call, IndirectBranch, IndirectCall, Return};
        matches!(
            instruction.flow_control(),
            Call | IndirectCall | IndirectBranch | Return
        ) && !self.image.is_hook(instruction)
    }

    fn function(&mut self, return_address: u64) -> Rc<[Instruction]> {
        let Some(function) = self.image.function_at(return_address.wrapping_sub(1)) else {
            return Rc::default();
        };
        let decode = || {
            self.image
                .decoder(function.extent.clone())
                .into_iter()
                .collect()
        };
        self.functions
            .entry(function.extent.start)
            .or_insert_with(decode)
            .clone()
    }

    /// The shortest way from `start` to an instruction that `is_end`, past no other hook.
    fn search(
        &self,
        code: &[Instruction],
        start: u64,
        is_end: &dyn Fn(&Instruction) -> bool,
    ) -> Option<Vec<Instruction>> {
        let index_of = |place: u64| code.binary_search_by_key(&place, Instruction::ip).ok();
        let first: usize = index_of(start)?;
        let mut came_from: FxHashMap<usize, Option<usize>> = FxHashMap::from_iter([(first, None)]);
        let mut frontier: VecDeque<usize> = VecDeque::from([first]);
        while let Some(index) = frontier.pop_front() {
            let instruction: &Instruction = &code[index];
            if is_end(instruction) {
                let back = std::iter::successors(Some(index), |index| came_from[index]);
                let mut path: Vec<Instruction> = back.map(|index| code[index]).collect();
                path.reverse();
                return Some(path);
            }
            let (onward, target): (u64, u64) =
                (instruction.next_ip(), instruction.near_branch_target());
            let places: &[u64] = match instruction.flow_control() {
                _ if self.image.is_hook(instruction) => &[],
                FlowControl::Next | FlowControl::Call | FlowControl::IndirectCall => &[onward],
                FlowControl::ConditionalBranch => &[onward, target],
                FlowControl::UnconditionalBranch => &[target],
                _ => &[],
            };
            for next in places.iter().filter_map(|&place| index_of(place)) {
                came_from.entry(next).or_insert_with(|| {
                    frontier.push_back(next);
                    Some(index)
                });
            }
        }
        None
    }
}
