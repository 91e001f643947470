//! A value for each pair of threads or CPUs, as a square of shaded cells.

/// With more threads than this, neighbours share a cell.
const MOST_CELLS: usize = 64;
/// With no more than this, each cell shows its value.
const MOST_LABELLED: usize = 8;
const SHADES: usize = 12;

const LEFT: f64 = 48.0;
const TOP: f64 = 40.0;
const SIDE: f64 = 288.0;

pub(crate) struct HeatMap {
    threads_per_cell: usize,
    size: usize,
    /// Row by row: the sum of the values, and their count.
    cells: Vec<(f64, u32)>,
}

/// From pale yellow through teal to dark blue.
fn shade(level: usize) -> String {
    const STOPS: [[f64; 3]; 3] = [[237., 248., 190.], [65., 172., 190.], [20., 40., 115.]];
    let place: f64 = 2.0 * level as f64 / (SHADES - 1) as f64;
    let (from, part): (usize, f64) = if place < 1.0 {
        (0, place)
    } else {
        (1, place - 1.0)
    };
    let channel = |it: usize| (STOPS[from][it] * (1.0 - part) + STOPS[from + 1][it] * part) as u8;
    format!("#{:02x}{:02x}{:02x}", channel(0), channel(1), channel(2))
}

impl HeatMap {
    /// `values` are by sender and receiver.
    pub(crate) fn of_sums(
        threads: usize,
        values: impl Iterator<Item = ((usize, usize), f64)>,
    ) -> Self {
        let threads_per_cell: usize = threads.div_ceil(MOST_CELLS);
        let size: usize = threads.div_ceil(threads_per_cell);
        let mut cells: Vec<(f64, u32)> = vec![(0.0, 0); size * size];
        for ((from, to), value) in values {
            let cell: &mut (f64, u32) =
                &mut cells[from / threads_per_cell * size + to / threads_per_cell];
            *cell = (cell.0 + value, cell.1 + 1);
        }
        Self {
            threads_per_cell,
            size,
            cells,
        }
    }

    pub(crate) fn of_means(
        threads: usize,
        values: impl Iterator<Item = ((usize, usize), f64)>,
    ) -> Self {
        let mut map: Self = Self::of_sums(threads, values);
        for (sum, count) in &mut map.cells {
            *sum /= f64::from(*count).max(1.0);
        }
        map
    }

    pub(crate) fn svg(&self, axis: &str, unit: &str) -> String {
        let most: f64 = self.cells.iter().map(|cell| cell.0).fold(0.0, f64::max);
        let step: f64 = SIDE / self.size as f64;
        let middle = |index: usize| (index as f64 + 0.5) * step;
        let mut shapes: [String; SHADES] = Default::default();
        let mut labels: String = String::new();
        for (index, &(value, _)) in self.cells.iter().enumerate().filter(|it| it.1.0 > 0.0) {
            let (row, column): (usize, usize) = (index / self.size, index % self.size);
            let level: usize = (value / most * (SHADES - 1) as f64).round() as usize;
            shapes[level] += &format!("M{column} {row}h1v1h-1z");
            if self.size <= MOST_LABELLED {
                let class: &str = if level > SHADES / 2 { "light" } else { "" };
                let (x, y): (f64, f64) = (LEFT + middle(column), TOP + middle(row) + 4.0);
                labels +=
                    &format!(r#"<text class="{class}" x="{x:.0}" y="{y:.0}">{value:.0}</text>"#);
            }
        }
        for index in (0..self.size).step_by(self.size.div_ceil(MOST_LABELLED)) {
            let thread: usize = index * self.threads_per_cell;
            let (x, y): (f64, f64) = (LEFT + middle(index), TOP + middle(index) + 4.0);
            labels += &format!(
                r#"<text x="{x:.0}" y="34">{thread}</text><text x="32" y="{y:.0}">{thread}</text>"#
            );
        }
        let (mut cells, mut scale): (String, String) = Default::default();
        for (level, shape) in shapes.iter().enumerate() {
            let (fill, x): (String, usize) = (shade(level), 64 + 12 * level);
            cells += &format!(r#"<path fill="{fill}" d="{shape}"/>"#);
            scale += &format!(r#"<rect x="{x}" y="338" width="12" height="11" fill="{fill}"/>"#);
        }
        format!(
            r##"<svg class="drawn" viewBox="0 0 340 356" role="img" aria-label="Heat map of {unit}">
<rect x="{LEFT}" y="{TOP}" width="{SIDE}" height="{SIDE}" fill="#f3f5f8"/>
<g transform="translate({LEFT} {TOP}) scale({step})" shape-rendering="crispEdges">{cells}</g>
<g text-anchor="middle">{labels}<text x="192" y="14">to {axis}</text>
<text transform="translate(11 184) rotate(-90)">from {axis}</text></g>
<text x="{LEFT}" y="348">0</text>{scale}<text x="216" y="348">{most:.0} {unit}</text></svg>"##
        )
    }
}
