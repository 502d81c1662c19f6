//! Values by position and time as panels: one for each shank, or one for their plane at a chosen time.

use ndarray::{Array2, ArrayView2, Axis as Along};

use super::numbers::time;
use super::options::{FigureOptions, View};
use super::palette::{INK, series};
use super::plane::Plane;
use super::scene::{Axis, Figure, Image, Line, Panel, single, usual_limit};
use super::section::{Colours, Section, add_layers, outline};
use super::window::Window;
use crate::domain::{Code, Error, Recording, Result, Shank};

const MAX_SHANKS: usize = 32;
const MAPS_IN_A_ROW: usize = 4;
const SHANKS_IN_A_ROW: usize = 6;
/// Of all the maps together.
const MAX_PANELS: usize = 64;

/// What one panel shows, or one for each shank.
pub struct Map {
    /// What sets it apart from the others of its figure.
    pub name: String,
    pub note: Option<String>,
    pub colours: Colours,
    /// Maps with one number here share a colour scale.
    pub scale: usize,
    pub positions_um: Array2<f64>,
    /// The contacts that its values rest on, if they are given at others too.
    pub measured_um: Option<Array2<f64>>,
    pub window: Window,
    /// (position, column), as are the next two.
    pub values: Array2<f64>,
    /// What is within 1.96 of them from zero is faded.
    pub errors: Option<Array2<f64>>,
    /// 1 or −1 in regions to outline, and else 0.
    pub regions: Option<Array2<f64>>,
    pub recording: Option<Recording>,
    /// Of each position, for when the recording is gone.
    pub stored_layers: Vec<Option<String>>,
}

/// Adds to the panel of one shank of the map at this place.
pub type Extras<'a> = &'a dyn Fn(usize, &Section, &mut Panel) -> Result<()>;

/// The first map decides the shanks and the view. `title` is what all have in common.
pub fn figure(title: String, maps: &[Map], options: &FigureOptions, extras: Extras) -> Result<Figure> {
    let positions_um = maps[0].positions_um.view();
    if let Some(odd) = maps.iter().find(|map| map.positions_um.ncols() != positions_um.ncols()) {
        let [own, others] = [&maps[0], odd].map(|map| map.positions_um.ncols());
        let detail =
            format!("positions with {own} and with {others} coordinates cannot be set side by side; draw them apart");
        return Err(Error::new(Code::ShapeMismatch, detail));
    }
    let shank = Shank::new(positions_um, options.shank.unwrap_or(0))?;
    let plane = (shank.count() > 1).then(|| Plane::new(positions_um)).flatten();
    let is_grid = plane.as_ref().is_some_and(|plane| plane.is_grid() && shank.count() > 2);
    let wants_plane = options.shank.is_none() && (options.time_ms.is_some() || (is_grid && options.depth_um.is_none()));
    let view = options.view.unwrap_or(if wants_plane { View::Plane } else { View::Shanks });
    let figure = match (view, &plane) {
        (View::Shanks, _) if options.time_ms.is_some() => Err(Error::invalid(
            "time_ms is for view=plane, and shanks are drawn over time; leave it out, or give window_ms",
        )),
        (View::Shanks, _) => shanks(title, maps, &shank, options, extras),
        (View::Plane, Some(_)) if options.shank.is_some() || options.depth_um.is_some() => Err(Error::invalid(
            "shank and depth_um are for view=shanks, and a plane shows all positions; leave them out",
        )),
        (View::Plane, Some(plane)) => planes(title, maps, plane, options),
        (View::Plane, None) => Err(Error::invalid(
            "view=plane and time_ms need several shanks in one plane, which these are not; leave them out",
        )),
    }?;
    Ok(Figure { shanks: shank.count(), view: plane.map(|_| view), ..figure })
}

/// `shown` gives the limit that a map needs by itself. One that is given holds for the quantity of the first.
fn limits(maps: &[Map], options: &FigureOptions, shown: impl Fn(usize) -> f64) -> Vec<f64> {
    let own: Vec<f64> = (0..maps.len())
        .map(|place| {
            options.limit.filter(|_| maps[place].colours.label == maps[0].colours.label).unwrap_or_else(|| shown(place))
        })
        .collect();
    let shared = |map: &Map| {
        maps.iter().zip(&own).filter(|(other, _)| other.scale == map.scale).fold(0.0, |most, (_, own)| own.max(most))
    };
    maps.iter().map(shared).collect()
}

fn shanks(mut title: String, maps: &[Map], shank: &Shank, options: &FigureOptions, extras: Extras) -> Result<Figure> {
    let most = MAX_SHANKS.min(MAX_PANELS / maps.len());
    let numbers = options.shank.map_or(0..shank.count().min(most), |number| number..number + 1);
    match options.shank {
        None if shank.count() > most => title += &format!("; the first {most} of {} shanks", shank.count()),
        Some(number) if shank.count() > 1 => title += &format!("; shank {number} of {}", shank.count()),
        _ => {}
    }
    let sections = maps.iter().map(|map| sections(map, shank, numbers.clone(), options)).collect::<Result<Vec<_>>>()?;
    // The scale of one shank is that of all, so that a quiet one looks quiet.
    let limits = limits(maps, options, |place| match shank.count() {
        1 => usual_limit(sections[place][0].gather(maps[place].values.view()).view()),
        _ => usual_limit(maps[place].values.view()),
    });
    let mut groups = Vec::new();
    for (place, map) in maps.iter().enumerate() {
        let mut panels = Vec::new();
        for (nth, section) in sections[place].iter().enumerate() {
            let is_first = if numbers.len() > 1 { nth == 0 } else { place % MAPS_IN_A_ROW == 0 };
            let mut panel = by_depth(map, section, limits[place], is_first);
            let shank_name = section.name().filter(|_| numbers.len() > 1);
            panel.title = Some(map.name.clone())
                .filter(|name| !name.is_empty())
                .into_iter()
                .chain(shank_name)
                .collect::<Vec<_>>()
                .join(", ");
            extras(place, section, &mut panel)?;
            panels.push(panel);
        }
        groups.push(panels);
    }
    let rows = if numbers.len() > 1 {
        groups.into_iter().flat_map(|panels| in_rows(panels, SHANKS_IN_A_ROW)).collect()
    } else {
        let mut panels: Vec<Panel> = groups.into_iter().flatten().collect();
        let first = panels[0].y.clone();
        panels.iter_mut().for_each(|panel| panel.y = first.clone());
        in_rows(panels, MAPS_IN_A_ROW)
    };
    Ok(Figure::of(rows).titled(title))
}

/// Of those shanks that have some of the map's positions within `depth_um`. There is at least one.
fn sections(
    map: &Map,
    shank: &Shank,
    numbers: std::ops::Range<usize>,
    options: &FigureOptions,
) -> Result<Vec<Section>> {
    let section = |number: usize| match shank.other(number, map.positions_um.view())? {
        shank if shank.rows.is_empty() => Err(Error::new(
            Code::EmptySelection,
            format!("{} has no position on shank {number}; give another shank", map.name),
        )),
        shank => {
            let usual_um = measured_span_um(map, &shank);
            Section::of(shank, map.positions_um.ncols(), usual_um, options)
        }
    };
    let (found, missing): (Vec<_>, Vec<_>) = numbers.map(section).partition(Result::is_ok);
    if found.is_empty() { missing } else { found }.into_iter().collect()
}

/// Beyond the last contact in use, a lone shank's values are only carried on from it.
fn measured_span_um(map: &Map, shank: &Shank) -> Option<[f64; 2]> {
    let (depths_um, _) = shank.rows_of(map.measured_um.as_ref().filter(|_| shank.count() == 1)?.view());
    let margin_um = 0.5 * shank.step_um();
    (margin_um > 0.0).then_some([depths_um.first()? - margin_um, depths_um.last()? + margin_um])
}

fn by_depth(map: &Map, section: &Section, limit: f64, names_layers: bool) -> Panel {
    let mut panel = Panel { note: map.note.clone(), ..Panel::new("", map.window.axis(), section.axis()) };
    let gather = |values: ArrayView2<f64>| section.gather(values);
    paint(&mut panel, map, limit, [&map.window.times_ms, &section.depths_um], true, &gather);
    let layers = section.layers(map.recording.as_ref(), map.positions_um.view(), &map.stored_layers);
    add_layers(&mut panel, &layers, names_layers);
    panel
}

/// `cells` takes (position, column) to the cells whose centres are `x` and `y`.
fn paint(
    panel: &mut Panel,
    map: &Map,
    limit: f64,
    [x, y]: [&[f64]; 2],
    smooth: bool,
    cells: &dyn Fn(ArrayView2<f64>) -> Array2<f64>,
) {
    let errors = map.errors.as_ref().map_or(Vec::new(), |errors| single(cells(errors.view()).view()));
    panel.scale = Some(map.colours.scale(limit));
    panel.add(Image { errors, ..Image::new(x.into(), y.into(), cells(map.values.view()).view(), smooth) });
    if let Some(regions) = &map.regions {
        panel.add(outline(cells(regions.view()).view(), x, y));
    }
}

/// Each map at one time, on the scale of all its times, and how strong they are over time.
fn planes(title: String, maps: &[Map], plane: &Plane, options: &FigureOptions) -> Result<Figure> {
    let courses: Vec<Vec<f64>> = maps
        .iter()
        .map(|map| (map.values.pow2().sum_axis(Along(0)) / map.values.nrows() as f64).sqrt().to_vec())
        .collect();
    let (times_ms, axis) = (&maps[0].window.times_ms, maps[0].window.axis());
    let strongest = (0..times_ms.len()).max_by(|&a, &b| courses[0][a].total_cmp(&courses[0][b])).unwrap_or(0);
    let time_ms = options.time_ms.unwrap_or(times_ms[strongest]);
    let limits = limits(maps, options, |place| usual_limit(maps[place].values.view()));
    let mut panels = Vec::new();
    for (map, limit) in maps.iter().zip(limits) {
        let (column, cells) = (map.window.column_at(time_ms)?, plane.nearest(map.positions_um.view()));
        let at = time(map.window.times_ms[column]);
        let mut panel =
            plane.panel(if map.name.is_empty() { format!("At {at}") } else { format!("{}, at {at}", map.name) });
        let pick = |values: ArrayView2<f64>| {
            cells.mapv(|position| position.map_or(f64::NAN, |position| values[[position, column]]))
        };
        paint(&mut panel, map, limit, plane.centres_um(), false, &pick);
        panels.push(Panel { note: map.note.clone(), ..panel });
    }
    let alike: Vec<usize> =
        (0..maps.len()).filter(|&place| maps[place].colours.label == maps[0].colours.label).collect();
    let y = Axis::rising(
        format!("RMS of {}", maps[0].colours.label),
        alike.iter().flat_map(|&place| courses[place].clone()),
    );
    let mut course = Panel { note: maps[0].note.clone(), ..Panel::new("Over all positions", axis, y) };
    for place in alike {
        let name = Some(maps[place].name.clone()).filter(|name| !name.is_empty());
        course.add(Line {
            name,
            width: 1.4,
            ..Line::new(maps[place].window.times_ms.clone(), courses[place].clone(), series(place))
        });
    }
    course.add(Line::guide([times_ms[maps[0].window.column_at(time_ms)?]; 2], course.y.range, INK));
    panels.push(course);
    Ok(Figure::of(in_rows(panels, MAPS_IN_A_ROW)).titled(title))
}

/// In as few rows as will hold them, each about as long.
fn in_rows(panels: Vec<Panel>, most: usize) -> Vec<Vec<Panel>> {
    let rows = panels.len().div_ceil(most);
    let (length, mut panels) = (panels.len().div_ceil(rows), panels.into_iter());
    (0..rows).map(|_| panels.by_ref().take(length).collect()).collect()
}
