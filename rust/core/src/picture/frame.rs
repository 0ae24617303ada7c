use super::{FrameFormat, Plane, PlaneView};
use crate::{Error, Result};

/// Y, Cb and Cr, padded on the right and below to whole macroblocks in each field.
#[derive(Clone, Debug)]
pub struct Frame {
    format: FrameFormat,
    pub planes: [Plane; 3],
    /// A decoder notes here where each macroblock's samples came from, so that it need not copy
    /// those that a recycled frame already holds.
    pub(crate) origins: Vec<u64>,
}

impl Frame {
    /// Makes a frame of zeros.
    pub fn new(format: FrameFormat) -> Self {
        let padded = FrameFormat {
            width: format.width.next_multiple_of(16),
            height: format.height.next_multiple_of(32),
            ..format
        };
        Self {
            format,
            planes: padded.plane_sizes().map(|(width, height)| Plane::new(width, height)),
            origins: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn format(&self) -> FrameFormat {
        self.format
    }

    /// Returns the planes without their padding.
    pub fn visible(&self) -> [PlaneView<'_>; 3] {
        let sizes = self.format.plane_sizes();
        std::array::from_fn(|i| self.planes[i].view().cropped(sizes[i].0, sizes[i].1))
    }

    /// Copies a picture of this frame's format, and repeats its edges into the padding.
    pub fn fill_from(&mut self, planes: [PlaneView<'_>; 3]) -> Result<()> {
        self.format.check_planes(planes)?;
        for (target, plane) in self.planes.iter_mut().zip(planes) {
            target.fill_from(plane);
        }
        Ok(())
    }
}

impl FrameFormat {
    /// Refuses Y, Cb and Cr unless they have this format's sizes.
    pub fn check_planes(self, planes: [PlaneView<'_>; 3]) -> Result<()> {
        let sizes = self.plane_sizes();
        for ((name, plane), (width, height)) in ["Y", "U", "V"].iter().zip(planes).zip(sizes) {
            if (plane.width(), plane.height()) != (width, height) {
                return Err(Error::Setting(format!(
                    "the {name} plane is {}x{}, but must be {width}x{height}",
                    plane.width(),
                    plane.height()
                )));
            }
        }
        Ok(())
    }
}
