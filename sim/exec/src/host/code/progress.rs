//! Finds where the code comes to a progress point's line from another.

use iced_x86::Instruction;

use super::lines::Lines;
use crate::ProgressPoint;
use crate::host::x86::Image;
use crate::record::Call;

/// How the instructions between two hooks lie to the line. All that is inlined into it counts as on it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Passage {
    /// Whether the first and the last are on the line. `None` if none has a line.
    ends: Option<[bool; 2]>,
    enters: bool,
}

impl Passage {
    pub(super) fn of(
        path: &[Instruction],
        point: &ProgressPoint,
        image: &Image,
        lines: &Lines,
    ) -> Self {
        let is_on_line = |end: u64| {
            let calls: &[Call] = lines.of_call(end as u32);
            let is_it = |call: &Call| {
                call.source.line == point.line
                    && std::path::Path::new(call.source.file).ends_with(&point.file)
            };
            match calls.iter().any(is_it) {
                true => Some(true),
                // The compiler gives no line to what it has merged or moved.
                false => (calls.iter().map(|call| call.source.line).min())
                    .and_then(|least| (least != 0).then_some(false)),
            }
        };
        let start_of = |it: &Instruction| image.function_at(it.ip()).map(|it| it.extent.start);
        let mut passage: Self = Self::default();
        for (index, instruction) in path.iter().enumerate() {
            let has_returned: bool = index != 0
                && start_of(&path[index - 1]) != start_of(instruction)
                && start_of(instruction) != Some(instruction.ip());
            // To come back to the line from a function that it has called is no new unit.
            if has_returned && let Some(is_on) = is_on_line(instruction.ip()) {
                passage.ends = Some([passage.ends.is_some_and(|it| it[0]), is_on]);
            }
            if let Some(is_on) = is_on_line(instruction.next_ip()) {
                let [first, last]: [bool; 2] = passage.ends.unwrap_or([is_on; 2]);
                passage.enters |= is_on && !last;
                passage.ends = Some([first, is_on]);
            }
        }
        passage
    }

    /// Returns whether a thread that takes this way begins a unit.
    #[inline]
    pub(crate) fn follow(self, is_on_line: &mut bool) -> bool {
        self.ends.is_some_and(|[first, last]| {
            let was_on: bool = std::mem::replace(is_on_line, last);
            self.enters || (first && !was_on)
        })
    }
}
