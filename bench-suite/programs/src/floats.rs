//! Floating-point kernels. Each does about [`ITEMS`] items of work, and returns a digest.

use std::hint::black_box;

use bench_programs::ITEMS;

fn ramp(count: usize, seed: u64) -> Vec<f64> {
    let start: f64 = black_box(seed as f64);
    (0..count)
        .map(|index| start + index as f64 / 64.0)
        .collect()
}

/// A product of square matrices, row by row. An item is 512 multiplications.
pub(crate) fn matrix(seed: u64) -> u64 {
    let side: usize = (512.0 * ITEMS as f64).cbrt() as usize;
    let (left, right): (Vec<f64>, Vec<f64>) = (ramp(side * side, seed), ramp(side * side, 1));
    let mut product: Vec<f64> = vec![0.0; side * side];
    for (sums, factors) in product.chunks_mut(side).zip(left.chunks(side)) {
        for (factor, row) in factors.iter().zip(right.chunks(side)) {
            (sums.iter_mut().zip(row)).for_each(|(sum, term)| *sum += factor * term);
        }
    }
    black_box(product)[side].to_bits()
}

/// Heat spreads over a grid that is larger than a private cache. An item is 256 cells' updates.
pub(crate) fn stencil(seed: u64) -> u64 {
    const SIDE: usize = 512;
    let (mut old, mut new): (Vec<f64>, Vec<f64>) = (ramp(SIDE * SIDE, seed), ramp(SIDE * SIDE, 1));
    for _ in 0..256 * ITEMS / (SIDE * SIDE) {
        let rows = old.windows(3 * SIDE).step_by(SIDE);
        for (out, rows) in new.chunks_exact_mut(SIDE).skip(1).zip(rows) {
            for x in 1..SIDE - 1 {
                let sides: f64 = rows[SIDE + x - 1] + rows[SIDE + x + 1];
                out[x] = 0.25 * (rows[x] + rows[2 * SIDE + x] + sides);
            }
        }
        std::mem::swap(&mut old, &mut new);
    }
    black_box(old)[SIDE].to_bits()
}

/// Gravity among bodies. An item is 16 pairs.
pub(crate) fn bodies(seed: u64) -> u64 {
    let numbers: Vec<f64> = ramp(3 * (16 * ITEMS).isqrt(), seed);
    let places: &[[f64; 3]] = numbers.as_chunks().0;
    let pull = |body: &[f64; 3]| {
        places.iter().fold([0.0; 3], |pull: [f64; 3], other| {
            let way: [f64; 3] = std::array::from_fn(|axis| other[axis] - body[axis]);
            let square: f64 = way.iter().map(|it| it * it).sum::<f64>() + 0.01;
            let strength: f64 = 1.0 / (square * square.sqrt());
            std::array::from_fn(|axis| pull[axis] + strength * way[axis])
        })
    };
    black_box(places.iter().map(pull).collect::<Vec<[f64; 3]>>())[0][0].to_bits()
}

/// STREAM's triad, on arrays that are larger than a private cache. An item is 256 elements.
pub(crate) fn triad(seed: u64) -> u64 {
    const LENGTH: usize = 1 << 17;
    let [mut sums, terms, factors]: [Vec<f64>; 3] = [0, 1, seed].map(|seed| ramp(LENGTH, seed));
    for _ in 0..256 * ITEMS / LENGTH {
        for ((sum, term), factor) in sums.iter_mut().zip(&terms).zip(&factors) {
            *sum = term + 3.0 * factor;
        }
        black_box(&mut sums);
    }
    sums[0].to_bits()
}
