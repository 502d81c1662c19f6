//! The tree of one of our own SVGs as a PDF, with lines as lines and text as text.
//!
//! The crates that convert any SVG each bring a second copy of the SVG and font libraries.

use std::collections::BTreeMap;
use std::io::Write;

use pdf_writer::types::{CidFontType, FontFlags, LineJoinStyle, SystemInfo, UnicodeCmap};
use pdf_writer::{Content, Filter, Finish, Name, Pdf, Rect, Ref, Str};
use resvg::tiny_skia::{Path as Outline, PathSegment, Pixmap, Point, Transform};
use resvg::usvg::{Color, Group, Image, ImageKind, LinearGradient, Node, Paint, Path, Text, Tree};
use skrifa::instance::{LocationRef, Size};
use skrifa::{FontRef, GlyphId, MetadataProvider};
use subsetter::GlyphRemapper;

use super::fonts::faces;
use super::page::{MM_PER_PT, Page};
use crate::domain::{Error, Result};

/// PDF measures glyphs in thousandths of their size.
const GLYPH_UNITS: f32 = 1000.0;
const BAR_STEPS: usize = 256;
const IDENTITY: SystemInfo = SystemInfo { registry: Str(b"Adobe"), ordering: Str(b"Identity"), supplement: 0 };

/// What the page uses of one face.
#[derive(Default)]
struct Glyphs {
    numbers: GlyphRemapper,
    /// By their new numbers, so that text can be searched and copied.
    letters: BTreeMap<u16, String>,
}

struct Writer {
    pdf: Pdf,
    content: Content,
    next: Ref,
    faces: [Glyphs; 2],
    images: Vec<Ref>,
    /// The opacities in use, in hundredths.
    opacities: BTreeMap<u8, Ref>,
}

pub fn of_tree(tree: &Tree, page: Page) -> Result<Vec<u8>> {
    let (faces, images, opacities) = Default::default();
    let mut writer = Writer { pdf: Pdf::new(), content: Content::new(), next: Ref::new(1), faces, images, opacities };
    let scale = page.mm_per_px() / MM_PER_PT;
    let [width, height] = [page.width_px, page.height_px].map(|side| (scale * side) as f32);
    writer
        .content
        .transform([scale as f32, 0.0, 0.0, -scale as f32, 0.0, height])
        .set_line_join(LineJoinStyle::RoundJoin);
    writer.group(tree.root())?;
    writer.finish(Rect::new(0.0, 0.0, width, height))
}

fn matrix(Transform { sx, ky, kx, sy, tx, ty }: Transform) -> [f32; 6] {
    [sx, ky, kx, sy, tx, ty]
}

fn shares(Color { red, green, blue, .. }: Color) -> [f32; 3] {
    [red, green, blue].map(|level| f32::from(level) / 255.0)
}

fn deflated(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes)?;
    Ok(encoder.finish()?)
}

impl Writer {
    fn group(&mut self, group: &Group) -> Result<()> {
        self.content.save_state().transform(matrix(group.transform()));
        for node in group.clip_path().iter().flat_map(|clip| clip.root().children()) {
            if let Node::Path(path) = node {
                self.trace(path.data());
                self.content.clip_nonzero().end_path();
            }
        }
        for node in group.children() {
            self.content.save_state();
            match node {
                Node::Group(group) => self.group(group)?,
                Node::Path(path) => self.path(path)?,
                Node::Image(image) => self.picture(image)?,
                Node::Text(text) => self.text(text),
            }
            self.content.restore_state();
        }
        self.content.restore_state();
        Ok(())
    }

    fn trace(&mut self, outline: &Outline) {
        let mut last = Point::zero();
        for segment in outline.segments() {
            match segment {
                PathSegment::MoveTo(to) => self.content.move_to(to.x, to.y),
                PathSegment::LineTo(to) => self.content.line_to(to.x, to.y),
                PathSegment::CubicTo(a, b, to) => self.content.cubic_to(a.x, a.y, b.x, b.y, to.x, to.y),
                // A quadratic is the cubic whose controls are two thirds of the way from each end to its own.
                PathSegment::QuadTo(control, to) => {
                    let [a, b] =
                        [last, to].map(|end| [(end.x + 2.0 * control.x) / 3.0, (end.y + 2.0 * control.y) / 3.0]);
                    self.content.cubic_to(a[0], a[1], b[0], b[1], to.x, to.y)
                }
                PathSegment::Close => self.content.close_path(),
            };
            if let PathSegment::MoveTo(to)
            | PathSegment::LineTo(to)
            | PathSegment::QuadTo(_, to)
            | PathSegment::CubicTo(_, _, to) = segment
            {
                last = to;
            }
        }
    }

    fn path(&mut self, path: &Path) -> Result<()> {
        match path.fill().map(|fill| (fill.paint(), fill.opacity().get())) {
            Some((Paint::Color(colour), opacity)) => {
                let ([red, green, blue], hundredths) = (shares(*colour), (100.0 * opacity).round() as u8);
                if hundredths < 100 {
                    self.opacities.entry(hundredths).or_insert_with(|| self.next.bump());
                    self.content.set_parameters(Name(format!("O{hundredths}").as_bytes()));
                }
                self.content.set_fill_rgb(red, green, blue);
                self.trace(path.data());
                self.content.fill_nonzero();
            }
            Some((Paint::LinearGradient(gradient), _)) => self.bar(path.data(), gradient)?,
            _ => {}
        }
        if let Some((stroke, Paint::Color(colour))) = path.stroke().map(|stroke| (stroke, stroke.paint())) {
            let ([red, green, blue], dashes) =
                (shares(*colour), stroke.dasharray().unwrap_or_default().iter().copied());
            self.content
                .set_stroke_rgb(red, green, blue)
                .set_line_width(stroke.width().get())
                .set_dash_pattern(dashes, 0.0);
            self.trace(path.data());
            self.content.stroke();
        }
        Ok(())
    }

    /// A colour bar, whose stops are even and run upward.
    fn bar(&mut self, outline: &Outline, gradient: &LinearGradient) -> Result<()> {
        let (stops, bounds) = (gradient.stops(), outline.bounds());
        let pixel = |row: usize| {
            let place = (1.0 - (row as f32 + 0.5) / BAR_STEPS as f32) * (stops.len() - 1) as f32;
            let [below, above] = [place.floor(), place.ceil()].map(|stop| shares(stops[stop as usize].color()));
            [0, 1, 2].map(|part| (255.0 * (below[part] + place.fract() * (above[part] - below[part]))).round() as u8)
        };
        self.content.transform([1.0, 0.0, 0.0, 1.0, bounds.left(), bounds.top()]);
        self.image(&(0..BAR_STEPS).flat_map(pixel).collect::<Vec<_>>(), 1, [bounds.width(), bounds.height()])
    }

    /// A heatmap lies on the paper alone, so where it is clear it is white.
    fn picture(&mut self, image: &Image) -> Result<()> {
        let ImageKind::PNG(file) = image.kind() else {
            return Err(Error::internal("a figure has an image that is no PNG"));
        };
        let pixmap = Pixmap::decode_png(file).map_err(Error::internal)?;
        let on_white = |pixel: &[u8]| [0, 1, 2].map(|part| pixel[part] + (u8::MAX - pixel[3]));
        let pixels: Vec<u8> = pixmap.data().chunks_exact(4).flat_map(on_white).collect();
        self.image(&pixels, pixmap.width() as usize, [image.size().width(), image.size().height()])
    }

    /// Red, green and blue by rows from the top, laid from the origin to `size`.
    fn image(&mut self, pixels: &[u8], columns: usize, [width, height]: [f32; 2]) -> Result<()> {
        let (id, packed) = (self.next.bump(), deflated(pixels)?);
        let mut image = self.pdf.image_xobject(id, &packed);
        image.filter(Filter::FlateDecode);
        image
            .width(columns as i32)
            .height((pixels.len() / 3 / columns) as i32)
            .bits_per_component(8)
            .color_space()
            .device_rgb();
        image.finish();
        self.content
            .transform([width, 0.0, 0.0, -height, 0.0, height])
            .x_object(Name(format!("I{}", id.get()).as_bytes()));
        self.images.push(id);
        Ok(())
    }

    fn text(&mut self, text: &Text) {
        for span in text.layouted() {
            let Some(Paint::Color(colour)) = span.fill.as_ref().map(|fill| fill.paint()) else { continue };
            let [red, green, blue] = shares(*colour);
            self.content.set_fill_rgb(red, green, blue).begin_text();
            for run in span.positioned_glyphs.chunk_by(|a, b| a.font == b.font) {
                let face = run[0].font.0 as usize;
                self.content.set_font(Name(format!("F{face}").as_bytes()), run[0].font_size());
                for glyph in run {
                    let number = self.faces[face].numbers.remap(glyph.id.0 as u16);
                    self.faces[face].letters.entry(number).or_insert_with(|| glyph.text.clone());
                    // The glyph's own transform also scales it to its size, which the font has been set to.
                    let Transform { sx, ky, kx, sy, tx, ty } = glyph.outline_transform();
                    let size = sx.hypot(ky);
                    self.content
                        .set_text_matrix([sx / size, ky / size, kx / size, sy / size, tx, ty])
                        .show(Str(&number.to_be_bytes()));
                }
            }
            self.content.end_text();
        }
    }

    /// Writes the part of a face that is used, and gives the font's id.
    fn embed(&mut self, face: usize) -> Result<Ref> {
        let ((name, file), Glyphs { numbers, letters }) = (faces()[face], std::mem::take(&mut self.faces[face]));
        let [font, glyphs, descriptor, outlines, unicode] = [(); 5].map(|()| self.next.bump());
        let (parsed, size) = (FontRef::new(file).map_err(Error::internal)?, Size::new(GLYPH_UNITS));
        let (metrics, advances) =
            (parsed.metrics(size, LocationRef::default()), parsed.glyph_metrics(size, LocationRef::default()));
        // Six capitals and a plus mark a font as a subset.
        let name = format!("GPCSD{}+{name}", ["A", "B"][face]);
        let name = Name(name.as_bytes());
        self.pdf
            .type0_font(font)
            .base_font(name)
            .encoding_predefined(Name(b"Identity-H"))
            .descendant_font(glyphs)
            .to_unicode(unicode);

        let mut cid = self.pdf.cid_font(glyphs);
        cid.subtype(CidFontType::Type2).base_font(name).system_info(IDENTITY).font_descriptor(descriptor);
        cid.cid_to_gid_map_predefined(Name(b"Identity"));
        cid.widths().consecutive(
            0,
            numbers.remapped_gids().map(|old| advances.advance_width(GlyphId::from(old)).unwrap_or(0.0)),
        );
        cid.finish();

        let bounds = metrics.bounds.unwrap_or_default();
        let mut described = self.pdf.font_descriptor(descriptor);
        described.name(name).flags(FontFlags::SYMBOLIC).bbox(Rect::new(
            bounds.x_min,
            bounds.y_min,
            bounds.x_max,
            bounds.y_max,
        ));
        described
            .italic_angle(0.0)
            .ascent(metrics.ascent)
            .descent(metrics.descent)
            .cap_height(metrics.cap_height.unwrap_or(metrics.ascent));
        described.stem_v(80.0).font_file2(outlines);
        described.finish();

        let subset = subsetter::subset(file, 0, &numbers).map_err(Error::internal)?;
        self.pdf
            .stream(outlines, &deflated(&subset)?)
            .filter(Filter::FlateDecode)
            .pair(Name(b"Length1"), subset.len() as i32);
        let mut map = UnicodeCmap::new(Name(b"Custom"), IDENTITY);
        letters
            .iter()
            .filter(|(_, text)| !text.is_empty())
            .for_each(|(&number, text)| map.pair_with_multiple(number, text.chars()));
        self.pdf.cmap(unicode, &map.finish());
        Ok(font)
    }

    fn finish(mut self, paper: Rect) -> Result<Vec<u8>> {
        let fonts = [self.embed(0)?, self.embed(1)?];
        let [catalog, pages, page, contents] = [(); 4].map(|()| self.next.bump());
        let Self { mut pdf, content, images, opacities, .. } = self;
        pdf.catalog(catalog).pages(pages);
        pdf.pages(pages).kids([page]).count(1);
        pdf.stream(contents, &deflated(&content.finish())?).filter(Filter::FlateDecode);
        for (&hundredths, &id) in &opacities {
            pdf.ext_graphics(id).non_stroking_alpha(f32::from(hundredths) / 100.0);
        }
        let mut sheet = pdf.page(page);
        let mut resources = sheet.parent(pages).media_box(paper).contents(contents).resources();
        let list = |mut dictionary: pdf_writer::Dict, entries: Vec<(String, Ref)>| {
            entries.iter().for_each(|(name, id)| _ = dictionary.pair(Name(name.as_bytes()), *id));
        };
        list(resources.fonts(), (0..).zip(fonts).map(|(face, id)| (format!("F{face}"), id)).collect());
        list(resources.x_objects(), images.iter().map(|&id| (format!("I{}", id.get()), id)).collect());
        list(
            resources.ext_g_states(),
            opacities.iter().map(|(hundredths, &id)| (format!("O{hundredths}"), id)).collect(),
        );
        resources.finish();
        sheet.finish();
        Ok(pdf.finish())
    }
}
