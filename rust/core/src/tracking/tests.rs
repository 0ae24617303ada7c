use super::*;
use crate::dsp::Cpu;
use crate::picture::PlaneView;
use crate::random::Random;
use crate::with_simd;

const SEARCH: LayerSearch = LayerSearch { step: 4, guess: [0.0; 2], stiffness: 6.0, pull: 0.2 };
const BALLOT: VoteParameters =
    VoteParameters { reach: 2, spacing: 3, tolerance: 10.0, chroma: 2.0 };
const SMOOTHING: Smoothing = Smoothing { strength: 4.0, edge: 5.0, chroma: 2.0, rounds: 200 };

fn drawn(
    [planes, height, width]: [usize; 3],
    mut sample: impl FnMut(usize, f32, f32) -> f32,
) -> Image {
    let samples = (0..planes * height * width)
        .map(|n| sample(n / (height * width), (n % width) as f32, (n / width % height) as f32));
    Image { samples: samples.collect(), planes, height, width }
}

fn waves(plane: usize, x: f32, y: f32) -> f32 {
    let phase = plane as f32;
    128.0 + 30.0 * (0.41 * x + 0.13 * y + phase).sin() + 30.0 * (0.37 * y - 0.23 * x - phase).sin()
}

fn at(image: &Image, plane: usize, x: usize, y: usize) -> f32 {
    image.view().row(plane, y)[x]
}

#[test]
fn every_tier_gives_the_same_bits_at_any_size() {
    let mut random = Random(8);
    for _ in 0..60 {
        let [height, width] = [0; 2].map(|_| random.within(2..=45) as usize);
        let mut noise = |planes, low: i32, high: i32| {
            drawn([planes, height, width], |_, _, _| random.within(low * 8..=high * 8) as f32 / 8.0)
        };
        let images = [
            noise(3, 0, 255),
            noise(3, 0, 255),
            noise(4, 0, 255),
            noise(1, 0, 1),
            noise(2, -60, 60),
        ];
        let [first, second, known, weights, motion] = images.each_ref().map(Image::view);
        let results = Cpu::all().into_iter().map(|cpu| {
            with_simd!(cpu, _simd => {
                let layer = layer_motion(first, weights, second, motion, SEARCH).unwrap();
                let histogram = colour_histogram(first, weights).unwrap();
                [
                    Ok(layer.elastic),
                    Ok(layer.rigid),
                    colour_look_up(second, histogram.view()),
                    warp(known, motion),
                    vote(first, known, BALLOT),
                    mismatch(first, known),
                    template_costs(first, known),
                    box_mean(known, 5),
                    enlarge(weights, 3),
                    smooth_within_edges(weights, first, Smoothing { rounds: 9, ..SMOOTHING }),
                ]
                .map(Result::unwrap)
            })
        });
        let results: Vec<_> = results.collect();
        assert!(
            results[0].iter().flat_map(|image| &image.samples).all(|sample| sample.is_finite())
        );
        assert!(results.iter().all(|result| *result == results[0]));
    }
}

#[test]
fn images_of_the_wrong_shape_are_refused() {
    let (small, large) = (Image::zeros(3, 4, 4), Image::zeros(4, 9, 9));
    let (small, large) = (small.view(), large.view());
    assert!(ImageView::new(&[], [1, 0, 0]).is_err());
    assert!(warp(large, small).is_err());
    assert!(vote(small, large, BALLOT).is_err());
    assert!(mismatch(small, large).is_err());
    assert!(template_costs(small, large).is_err());
    assert!(colour_look_up(small, large).is_err());
    assert!(layer_motion(small, large, small, small, SEARCH).is_err());
}

#[test]
fn each_layer_gets_its_own_motion_to_a_fraction_of_a_sample() {
    let inside = |x: f32, y: f32| (x - 30.0).hypot(y - 32.0) < 15.0;
    let scene = |[dx, dy]: [f32; 2], pan: f32| {
        drawn([3, 64, 80], |plane, x, y| match inside(x - dx, y - dy) {
            true => waves(plane + 1, y - dy, x - dx),
            false => waves(plane, x - pan, y),
        })
    };
    let (before, after) = (scene([0.0; 2], 0.0), scene([13.25, -2.5], -1.5));
    let seeds = drawn([2, 1, 1], |axis, _, _| [12.0, -2.0][axis]);
    for (own, wanted) in [(true, [13.25, -2.5]), (false, [-1.5, 0.0])] {
        let weights = drawn([1, 64, 80], |_, x, y| f32::from(inside(x, y) == own));
        let found = layer_motion(before.view(), weights.view(), after.view(), seeds.view(), SEARCH)
            .unwrap();
        let x = if own { 43 } else { 70 };
        for (axis, wanted) in wanted.into_iter().enumerate() {
            assert!((found.shift[axis] - wanted).abs() < 0.15, "{:?}", found.shift);
            assert!((at(&found.elastic, axis, x, 30) + wanted).abs() < 0.25);
            assert!((at(&found.rigid, axis, x, 30) + wanted).abs() < 0.25);
        }
    }
}

#[test]
fn a_warp_interpolates_and_repeats_the_edge() {
    let ramp = drawn([1, 4, 4], |_, x, y| x + 10.0 * y);
    let motion =
        drawn([2, 1, 3], |axis, x, _| [[0.5, 1e9, f32::NAN], [1.25, 1e9, -7.0]][axis][x as usize]);
    assert_eq!(warp(ramp.view(), motion.view()).unwrap().samples, [13.0, 33.0, 0.0]);
}

#[test]
fn a_window_averages_cells_of_luma_and_of_chroma() {
    let (luma, chroma): (Vec<u8>, _) = ((0..16).collect(), [10, 20, 30, 40]);
    let planes = [PlaneView::new(&luma, 4, 4, 4), PlaneView::new(&chroma, 2, 2, 2)];
    let cells = window(&planes, Area { left: 1, top: 1, width: 2, height: 1, scale: 2 }).unwrap();
    assert_eq!(cells.samples, [12.5, 13.0, 40.0, 40.0]);
}

#[test]
fn smoothing_evens_out_scores_but_not_across_an_edge() {
    let picture = drawn([3, 12, 20], |_, x, _| if x < 10.0 { 0.0 } else { 200.0 });
    let scores = drawn([1, 12, 20], |_, x, y| {
        f32::from(x >= 10.0) + if (x + y) % 2.0 == 0.0 { 2.0 } else { -2.0 }
    });
    let smooth = smooth_within_edges(scores.view(), picture.view(), SMOOTHING).unwrap();
    for x in 0..20 {
        assert!((at(&smooth, 0, x, 5) - f32::from(x >= 10)).abs() < 0.05);
    }
}

#[test]
fn votes_come_from_samples_of_a_like_colour() {
    let known = drawn([4, 9, 16], |plane, x, _| f32::from(x < 8.0) * [200.0, 0.0, 0.0, 1.0][plane]);
    for (luma, wanted) in [(200.0, 1.0), (0.0, 0.0)] {
        let picture = drawn([3, 9, 16], |plane, _, _| [luma, 0.0, 0.0][plane]);
        let votes = vote(picture.view(), known.view(), BALLOT).unwrap();
        assert!((at(&votes, 0, 8, 4) / at(&votes, 1, 8, 4) - wanted).abs() < 0.01);
    }
}

#[test]
fn a_template_costs_nothing_where_it_was_taken() {
    let picture = drawn([3, 20, 24], waves);
    let template = drawn(
        [4, 5, 6],
        |plane, x, y| if plane < 3 { waves(plane, x + 7.0, y + 3.0) } else { 1.0 },
    );
    let costs = template_costs(picture.view(), template.view()).unwrap();
    assert_eq!(costs.samples.iter().position(|&cost| cost == 0.0), Some(3 * costs.width + 7));
}

#[test]
fn components_join_side_to_side_and_by_value() {
    let values = [1, 0, 1, 2, 1, 1, 1, 2, 0, 0, 0, 1];
    assert_eq!(components(PlaneView::new(&values, 4, 4, 3)), [1, 0, 1, 2, 1, 1, 1, 2, 0, 0, 0, 3]);
}

#[test]
fn a_watershed_meets_on_the_ridge_and_stops_at_walls() {
    let mut markers = [1, 0, 0, 0, 0, 0, 2, -1, 0];
    watershed(PlaneView::new(&[0, 1, 2, 3, 4, 9, 5, 0, 0], 9, 9, 1), &mut markers);
    assert_eq!(markers, [1, 1, 1, 1, 1, 1, 2, -1, 0]);
}
