//! Sums up x86-64 instructions for the pipeline, less those that only serve the hooks.
//!
//! A hook's call makes the compiler move values to other registers, or spill them. So copies and
//! spills cost nothing, though values are followed through them.

use std::collections::BTreeMap;

use iced_x86::{
    FlowControl, Instruction, InstructionInfo, InstructionInfoFactory, Mnemonic, OpAccess, OpKind,
    Register, UsedMemory,
};
use sim_model::engine::Prices;
use sim_model::pipeline::{Formula, MOST_RESULTS, Slot, Stretch};
use sim_model::time::Time;

use super::image::Image;

// The general registers come first, then the vector ones.
pub(crate) const RESULT: Slot = 0;
pub(crate) const ARGUMENT: Slot = 7;
const VECTORS: Slot = 16;
const FLAGS: Slot = 48;
/// The value of the plain read that the last hook announced, and of the plain write.
pub(crate) const LOADED: Slot = 49;
pub(crate) const STORED: Slot = 50;
/// Always ready.
const NOTHING: Slot = 51;
const SPILLS: Slot = 64;

/// rbx, rbp and r12 to r15, which outlast a call.
const PRESERVED: [Slot; 6] = [3, 5, 12, 13, 14, 15];
/// rdi, rsi, rdx, rcx and r8.
const ARGUMENTS: [Slot; 5] = [7, 6, 2, 1, 8];

/// What a call of code that is not instrumented counts as: a short function.
const UNSEEN_CALL: u32 = 24;

/// What the instructions from one hook to the next come to.
pub(crate) struct Path {
    /// Whether they call code that is not instrumented.
    pub(crate) leads_out: bool,
    pub(crate) stretch: Stretch,
    pub(crate) pauses: u32,
    /// Whether all that it leaves behind follows from what the first hook returned.
    pub(crate) is_idle: bool,
    /// Whether it branches on what the first hook returned.
    pub(crate) tests_result: bool,
}

/// How long after each slot's value at the start, or after the start itself (`None`), one is ready.
type Delays = BTreeMap<Option<Slot>, u32>;

fn merge(delays: &mut Delays, more: Delays) {
    for (input, delay) in more {
        let longest: &mut u32 = delays.entry(input).or_default();
        *longest = delay.max(*longest);
    }
}

fn formula(delays: &Delays) -> Formula {
    let mut inputs: Vec<(Slot, u32)> = delays
        .iter()
        .filter_map(|(slot, delay)| Some(((*slot)?, *delay)))
        .collect();
    // What was just loaded is the likeliest to be late.
    inputs.sort_by_key(|&(slot, delay)| (slot != LOADED, std::cmp::Reverse(delay)));
    Formula {
        after_start: delays.get(&None).copied().unwrap_or(0),
        inputs: std::array::from_fn(|index| inputs.get(index).copied().unwrap_or((NOTHING, 0))),
    }
}

struct Effects {
    reads: Vec<Slot>,
    writes: Vec<Slot>,
    /// Whether it would not be there without the hooks.
    is_free: bool,
}

impl Path {
    /// `path` ends in the call of the second hook, which returns to `end`.
    pub(crate) fn of(path: &[Instruction], end: u32, image: &Image, prices: &Prices) -> Self {
        let mut leads_out: bool = false;
        let mut factory: InstructionInfoFactory = InstructionInfoFactory::new();
        let mut effects: Vec<Effects> = path
            .iter()
            .map(|it| Effects::of(it, factory.info(it)))
            .collect();
        free_arguments(path, &mut effects);
        let mut values: BTreeMap<Slot, Delays> = BTreeMap::new();
        let (mut stretch, mut pauses): (Stretch, u32) = Default::default();
        let (mut branches, mut decision): (Vec<(u32, u16)>, Delays) = Default::default();
        for ((instruction, next), effects) in path.iter().zip(path.iter().skip(1)).zip(&effects) {
            let mut delays: Delays = Delays::from([(None, 0)]);
            for slot in &effects.reads {
                merge(
                    &mut delays,
                    values
                        .get(slot)
                        .cloned()
                        .unwrap_or_else(|| Delays::from([(Some(*slot), 0)])),
                );
            }
            let latency: u32 = cycles(instruction).saturating_mul(prices.cycle as u32);
            delays
                .values_mut()
                .for_each(|delay| *delay = delay.saturating_add(latency));
            values.extend(effects.writes.iter().map(|&slot| (slot, delays.clone())));
            stretch.instructions += u32::from(!effects.is_free);
            let outcome: Option<u16> = match instruction.flow_control() {
                FlowControl::ConditionalBranch => {
                    Some(u16::from(next.ip() != instruction.next_ip()))
                }
                FlowControl::IndirectBranch => Some(end as u16),
                FlowControl::Call | FlowControl::IndirectCall
                    if next.ip() == instruction.next_ip() =>
                {
                    stretch.instructions += UNSEEN_CALL;
                    leads_out |= !image.is_answered(instruction);
                    None
                }
                _ => None,
            };
            if let Some(outcome) = outcome {
                branches.push((instruction.ip32(), outcome));
                merge(&mut decision, delays);
            }
            pauses += u32::from(instruction.mnemonic() == Mnemonic::Pause);
            if let Some(cost) = barrier(instruction, prices) {
                *stretch.barrier.get_or_insert(0) += cost;
            }
        }
        let outlasts = |slot: &Slot| {
            PRESERVED.contains(slot) || [ARGUMENT, STORED].contains(slot) || *slot >= SPILLS
        };
        let is_fixed = |(slot, delays): (&Slot, &Delays)| {
            !outlasts(slot)
                || *slot == ARGUMENT
                || delays.keys().flatten().all(|input| *input == RESULT)
        };
        let is_idle: bool = values.iter().all(is_fixed)
            && path
                .split_last()
                .is_some_and(|(_, rest)| rest.iter().all(is_plain))
            && !effects.iter().any(|it| it.reads.contains(&LOADED));
        let results = values
            .iter()
            .filter(|(slot, _)| outlasts(slot))
            .take(MOST_RESULTS);
        stretch.results = results
            .map(|(&slot, delays)| (slot, formula(delays)))
            .collect();
        (stretch.branches, stretch.decision) = (branches.into(), formula(&decision));
        Self {
            leads_out,
            stretch,
            pauses,
            is_idle,
            tests_result: decision.contains_key(&Some(RESULT)),
        }
    }
}

/// Whether it stays in its function, and its result follows from its operands.
fn is_plain(instruction: &Instruction) -> bool {
    use FlowControl::{ConditionalBranch, Next, UnconditionalBranch};
    matches!(
        instruction.flow_control(),
        Next | ConditionalBranch | UnconditionalBranch
    ) && !name_of(instruction).starts_with("rd")
}

/// Frees the instructions that only set up the last hook's arguments.
fn free_arguments(path: &[Instruction], effects: &mut [Effects]) {
    let mut arguments: Vec<Slot> = ARGUMENTS.to_vec();
    for (instruction, effects) in path.iter().zip(effects).rev().skip(1) {
        let written: Option<usize> = arguments
            .iter()
            .position(|slot| effects.writes.contains(slot));
        if let Some(index) = written {
            arguments.swap_remove(index);
            effects.is_free |= !effects.reads.contains(&LOADED)
                && matches!(
                    instruction.mnemonic(),
                    Mnemonic::Mov | Mnemonic::Lea | Mnemonic::Xor | Mnemonic::Add
                );
        }
        if !effects.is_free {
            arguments.retain(|slot| !effects.reads.contains(slot));
        }
    }
}

impl Effects {
    fn of(instruction: &Instruction, info: &InstructionInfo) -> Self {
        use OpAccess::{CondRead, CondWrite, Read, ReadCondWrite, ReadWrite, Write};
        let mut effects: Self = Self {
            reads: Vec::new(),
            writes: Vec::new(),
            is_free: false,
        };
        let mut note = |slot: Option<Slot>, written: Option<Slot>, access: OpAccess| {
            if matches!(
                access,
                Read | CondRead | ReadWrite | ReadCondWrite | CondWrite
            ) {
                effects.reads.extend(slot);
            }
            if matches!(access, Write | CondWrite | ReadWrite | ReadCondWrite) {
                effects.writes.extend(written);
            }
        };
        // Saving and restoring registers is left out, as most of it is for the hooks.
        if !instruction.is_stack_instruction() {
            for used in info.used_registers() {
                note(
                    slot_of(used.register()),
                    slot_of(used.register()),
                    used.access(),
                );
            }
            for memory in info.used_memory() {
                let spill: Option<Slot> = spill_of(memory);
                let is_constant: bool = instruction.is_ip_rel_memory_operand();
                note(
                    spill.or((!is_constant).then_some(LOADED)),
                    spill.or(Some(STORED)),
                    memory.access(),
                );
            }
        }
        note(
            (instruction.rflags_read() != 0).then_some(FLAGS),
            None,
            Read,
        );
        note(
            None,
            (instruction.rflags_modified() != 0).then_some(FLAGS),
            Write,
        );
        // The hook has had the address, so a read's time already follows from that.
        if effects.reads.contains(&LOADED) {
            let addresses = info
                .used_memory()
                .iter()
                .flat_map(|it| [it.base(), it.index()]);
            for slot in addresses.filter_map(slot_of) {
                let index: Option<usize> = effects.reads.iter().position(|&it| it == slot);
                index.map(|index| effects.reads.swap_remove(index));
            }
        }
        let is_local = |operand: u32| match instruction.op_kind(operand) {
            OpKind::Register => true,
            OpKind::Memory => info
                .used_memory()
                .iter()
                .all(|memory| spill_of(memory).is_some()),
            _ => false,
        };
        effects.is_free = (is_copy(instruction) && (0..instruction.op_count()).all(is_local))
            || matches!(
                instruction.mnemonic(),
                Mnemonic::Nop | Mnemonic::Push | Mnemonic::Pop
            )
            // Every loop must take time.
            || (instruction.is_jmp_short_or_near() && instruction.near_branch_target() > instruction.ip());
        effects
    }
}

fn slot_of(register: Register) -> Option<Slot> {
    match register.full_register() {
        Register::RSP => None,
        full if full.is_gpr64() => Some(full.number() as Slot),
        full if full.is_zmm() => Some(VECTORS + full.number() as Slot),
        _ => None,
    }
}

/// A slot for each place in a stack frame. Frames share them, which matters little.
fn spill_of(memory: &UsedMemory) -> Option<Slot> {
    let offset: i64 = memory.displacement().cast_signed();
    let is_in_frame: bool =
        memory.base() == Register::RSP || (memory.base() == Register::RBP && offset < -0x28);
    (is_in_frame && memory.index() == Register::None)
        .then(|| SPILLS + (offset >> 2).rem_euclid(i64::from(Slot::MAX - SPILLS)) as Slot)
}

fn name_of(instruction: &Instruction) -> String {
    let name: String = format!("{:?}", instruction.mnemonic()).to_lowercase();
    name.strip_prefix('v').unwrap_or(&name).to_owned()
}

fn is_copy(instruction: &Instruction) -> bool {
    const COPIES: [&str; 10] = [
        "mov", "movzx", "movaps", "movapd", "movups", "movupd", "movdqa", "movdqu", "movsd",
        "movss",
    ];
    COPIES.contains(&name_of(instruction).as_str())
}

/// Round figures for the cores of the last ten years, from uops.info and Agner Fog's tables.
fn cycles(instruction: &Instruction) -> u32 {
    let name: String = name_of(instruction);
    let starts = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
    let is_float: bool = ["ss", "sd", "ps", "pd"]
        .iter()
        .any(|suffix| name.ends_with(suffix));
    match name.as_str() {
        _ if is_copy(instruction) => 0,
        "div" | "idiv" => 14,
        _ if starts(&["div"]) => 13,
        _ if starts(&["sqrt"]) => 18,
        _ if starts(&["cvt", "fm", "fnm", "round", "aes", "pclmul"]) => 4,
        _ if starts(&[
            "imul", "mul", "pmul", "pmadd", "crc32", "pdep", "pext", "bsf", "bsr",
        ]) =>
        {
            3
        }
        _ if starts(&["movd", "movq", "pmovmsk", "movmsk", "ucomi", "comi"]) => 3,
        _ if is_float && starts(&["add", "sub", "min", "max"]) => 3,
        _ => 1,
    }
}

fn barrier(instruction: &Instruction, prices: &Prices) -> Option<Time> {
    match instruction.mnemonic() {
        Mnemonic::Pause => Some(prices.pause),
        Mnemonic::Mfence => Some(prices.atomic),
        Mnemonic::Lfence | Mnemonic::Cpuid => Some(prices.spin_exit),
        _ => None,
    }
}
