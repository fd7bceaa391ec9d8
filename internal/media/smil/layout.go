package smil

import (
	"cmp"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// These bound the shape of the stage, which is its width over its height.
const (
	minShape = 0.25
	maxShape = 4
)

// defaultStage is the size against which pixels are measured if a document gives none.
var defaultStage = size{width: 640, height: 480}

// A size is in pixels.
type size struct {
	width, height float64
}

func (s size) isEmpty() bool {
	return s.width <= 0 || s.height <= 0
}

// A Region is a rectangle of the stage, which is the area in which a presentation plays. Its position and size are
// fractions of the stage's width and height.
type Region struct {
	Left   float64 `json:"left"`
	Top    float64 `json:"top"`
	Width  float64 `json:"width"`
	Height float64 `json:"height"`
	Z      int     `json:"z,omitempty"`
	// Fit is "fill" or "slice", as in SMIL, or empty to show the whole picture. SMIL's other values crop a picture
	// at its own size, but a picture that is scaled to the viewer's screen has no size of its own.
	Fit        string `json:"fit,omitempty"`
	Background string `json:"background,omitempty"`
}

// A layout is what the head of a document says about the stage.
type layout struct {
	shape      float64 // 0 if the document does not say
	background string
	stage      size
	regions    map[string]*Region // by id and by regionName
}

func readLayout(head *element) *layout {
	container := head.child("layout")
	if !container.exists() {
		container = head.child("switch").child("layout")
	}
	root := container.child("rootlayout")
	if top := container.child("toplayout"); top.exists() && !root.exists() {
		// A topLayout both gives the size and holds the regions.
		container = top
		root = top
	}

	l := &layout{background: backgroundOf(root), stage: defaultStage, regions: map[string]*Region{}}
	if stage := stageSize(root, container); !stage.isEmpty() {
		l.stage = stage
		l.shape = min(max(stage.width/stage.height, minShape), maxShape)
	}
	l.addRegions(container, Region{Width: 1, Height: 1})
	delete(l.regions, "")
	return l
}

// stageSize returns the size that root states, or else the size that the regions in container need.
func stageSize(root, container *element) size {
	stage := size{
		width:  orDefault(parseLength(root.attrs["width"], 0), 0),
		height: orDefault(parseLength(root.attrs["height"], 0), 0),
	}
	if !stage.isEmpty() {
		return stage
	}
	for _, e := range container.children {
		left, width := horizontal.extent(e, 0)
		top, height := vertical.extent(e, 0)
		stage.width = max(stage.width, left+width)
		stage.height = max(stage.height, top+height)
	}
	return stage
}

// addRegions adds the regions within container, which itself takes up the region outer.
func (l *layout) addRegions(container *element, outer Region) {
	for _, e := range container.children {
		if e.name != "region" {
			continue
		}
		region := l.place(e, outer)
		// Phones write regions of no size, and mean the whole stage. That is what an unknown region gets.
		if region.Width > 0 && region.Height > 0 {
			l.regions[e.attrs["regionname"]] = &region
			l.regions[e.attrs["id"]] = &region
			l.addRegions(e, region)
		}
	}
}

// place returns the region that an element describes, cut off at the edges of the stage.
func (l *layout) place(e *element, outer Region) Region {
	left, width := horizontal.extent(e, outer.Width*l.stage.width)
	top, height := vertical.extent(e, outer.Height*l.stage.height)
	z, _ := strconv.ParseInt(strings.TrimPrefix(e.attrs["zindex"], "+"), 10, 16) // It is 0 if it is no number.

	region := Region{
		Left:       clampFraction(outer.Left + left/l.stage.width),
		Top:        clampFraction(outer.Top + top/l.stage.height),
		Z:          cmp.Or(int(z), outer.Z),
		Fit:        fitOf(e),
		Background: backgroundOf(e),
	}
	region.Width = clampFraction(min(width/l.stage.width, 1-region.Left))
	region.Height = clampFraction(min(height/l.stage.height, 1-region.Top))
	return region
}

// clampFraction limits a number to the range from 0 to 1, and rounds it to four decimals.
func clampFraction(fraction float64) float64 {
	return math.Round(1e4*min(max(fraction, 0), 1)) / 1e4
}

// An axis names the attributes that place a region in one direction.
type axis struct {
	near, length, far string
}

var (
	horizontal = axis{near: "left", length: "width", far: "right"}
	vertical   = axis{near: "top", length: "height", far: "bottom"}
)

// extent returns where a region starts along an axis and how long it is, in pixels. whole is the length of its
// container. Any two of the three attributes decide the third.
func (a axis) extent(e *element, whole float64) (start, length float64) {
	start = parseLength(e.attrs[a.near], whole)
	length = parseLength(e.attrs[a.length], whole)
	end := whole - orDefault(parseLength(e.attrs[a.far], whole), 0)
	if e.attrs[a.far] != "" {
		start = orDefault(start, end-length)
	}
	start = orDefault(start, 0)
	return start, orDefault(length, end-start)
}

var (
	lengthPattern = regexp.MustCompile(`^(-?\d{1,6}(?:\.\d+)?)\s*(px|%)?$`)
	colorPattern  = regexp.MustCompile(`^(#[0-9a-fA-F]{3,8}|[a-zA-Z]{3,20}|rgb\([\d%, ]{5,20}\))$`)
)

// parseLength parses pixels, or a percentage of whole. It returns NaN for anything else, such as "auto".
func parseLength(text string, whole float64) float64 {
	m := lengthPattern.FindStringSubmatch(text)
	if m == nil {
		return math.NaN()
	}
	if m[2] == "%" {
		return number(m[1]) / 100 * whole
	}
	return number(m[1])
}

// orDefault replaces NaN.
func orDefault(value, fallback float64) float64 {
	if math.IsNaN(value) {
		return fallback
	}
	return value
}

// backgroundOf returns an element's background color, or "" if that is anything but a plain CSS color.
func backgroundOf(e *element) string {
	return colorPattern.FindString(e.attrs["backgroundcolor"])
}

// fitOf returns an element's value for [Region.Fit].
func fitOf(e *element) string {
	if fit := e.attrs["fit"]; fit == "fill" || fit == "slice" {
		return fit
	}
	return ""
}
