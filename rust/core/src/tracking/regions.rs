//! Connected regions, and the watershed that grows them.

use std::collections::VecDeque;

use crate::picture::PlaneView;

/// Returns the places beside `index` in an image of `size` samples.
fn neighbours(index: usize, width: usize, size: usize) -> impl Iterator<Item = usize> {
    let x = index % width;
    let above = index.wrapping_sub(width);
    let below = index + width;
    [
        (x > 0, index.wrapping_sub(1)),
        (x + 1 < width, index + 1),
        (index >= width, above),
        (below < size, below),
    ]
    .into_iter()
    .filter_map(|(inside, place)| inside.then_some(place))
}

fn flattened(plane: PlaneView<'_>) -> Vec<u8> {
    (0..plane.height()).map(|y| plane.row(y)).collect::<Vec<_>>().concat()
}

/// Numbers from 1 the pieces of `values` that are of one value, not 0, and joined side to side.
pub fn components(values: PlaneView<'_>) -> Vec<i32> {
    let (width, mut left) = (values.width(), flattened(values));
    let (mut numbers, mut count, mut stack) = (vec![0; left.len()], 0, Vec::new());
    for start in 0..left.len() {
        let value = left[start];
        if value == 0 {
            continue;
        }
        count += 1;
        stack.push(start);
        // Takes a whole run of a row at a time, and notes where runs start above and below it.
        while let Some(index) = stack.pop() {
            if left[index] != value {
                continue;
            }
            let row = index - index % width;
            let first = index - left[row..index].iter().rev().take_while(|&&v| v == value).count();
            let end = index + left[index..row + width].iter().take_while(|&&v| v == value).count();
            left[first..end].fill(0);
            numbers[first..end].fill(count);
            for from in [first.checked_sub(width), Some(first + width)].into_iter().flatten() {
                let mut before = 0;
                for (n, &here) in
                    left.get(from..from + end - first).unwrap_or_default().iter().enumerate()
                {
                    if here == value && before != value {
                        stack.push(from + n);
                    }
                    before = here;
                }
            }
        }
    }
    numbers
}

/// Grows the positive `markers` over the samples marked 0, lowest `heights` first (Meyer's
/// flooding). Negative markers are walls. There is a marker for each height.
pub fn watershed(heights: PlaneView<'_>, markers: &mut [i32]) {
    let (width, heights) = (heights.width(), flattened(heights));
    let size = heights.len().min(markers.len());
    let mut queues = vec![VecDeque::new(); 256];
    for index in (0..size).filter(|&index| markers[index] == 0) {
        for place in neighbours(index, width, size).filter(|&place| markers[place] > 0) {
            queues[usize::from(heights[place])].push_back(place);
        }
    }
    for level in 0..queues.len() {
        while let Some(index) = queues[level].pop_front() {
            for place in neighbours(index, width, size) {
                if markers[place] == 0 {
                    markers[place] = markers[index];
                    queues[usize::from(heights[place]).max(level)].push_back(place);
                }
            }
        }
    }
}
