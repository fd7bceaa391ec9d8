package smil

import (
	"cmp"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// A Region is a part of the stage, in fractions of its width and height.
type Region struct {
	Left   float64 `json:"left"`
	Top    float64 `json:"top"`
	Width  float64 `json:"width"`
	Height float64 `json:"height"`
	Z      int     `json:"z,omitempty"`
	// Fit is "fill" or "slice", as in SMIL. Anything else is shown whole: pictures are scaled
	// to the viewer's screen, so they have no size of their own to be cut by.
	Fit        string `json:"fit,omitempty"`
	Background string `json:"background,omitempty"`
}

var (
	lengthValue = regexp.MustCompile(`^(-?\d{1,6}(?:\.\d+)?)\s*(px|%)?$`)
	colourValue = regexp.MustCompile(`^(#[0-9a-fA-F]{3,8}|[a-zA-Z]{3,20}|rgb\([\d%, ]{5,20}\))$`)
)

// length reads pixels, or a percentage of whole. It is NaN for "auto" and the like.
func length(text string, whole float64) float64 {
	switch m := lengthValue.FindStringSubmatch(text); {
	case m == nil:
		return math.NaN()
	case m[2] == "%":
		return number(m[1]) / 100 * whole
	default:
		return number(m[1])
	}
}

func orElse(value, instead float64) float64 {
	if math.IsNaN(value) {
		return instead
	}
	return value
}

// extent places a region along one side of what holds it.
func extent(e *element, near, size, far string, whole float64) (from, span float64) {
	from, span = length(e.attrs[near], whole), length(e.attrs[size], whole)
	to := whole - orElse(length(e.attrs[far], whole), 0)
	if e.attrs[far] != "" {
		from = orElse(from, to-span)
	}
	from = orElse(from, 0)
	return from, orElse(span, to-from)
}

func colour(e *element) string { return colourValue.FindString(e.attrs["backgroundcolor"]) }

func fit(e *element) string {
	if value := e.attrs["fit"]; value == "fill" || value == "slice" {
		return value
	}
	return ""
}

// layOut sets the stage, and returns its regions by their names.
func (line *Timeline) layOut(head *element) map[string]*Region {
	layout := head.child("layout")
	if layout.name == "" {
		layout = head.child("switch").child("layout")
	}
	root := layout.child("rootlayout")
	if top := layout.child("toplayout"); top.name != "" && root.name == "" {
		layout, root = top, top
	}
	width, height := orElse(length(root.attrs["width"], 0), 0), orElse(length(root.attrs["height"], 0), 0)
	if width <= 0 || height <= 0 { // it is then as large as its regions need
		for _, e := range layout.children {
			left, wide := extent(e, "left", "width", "right", 0)
			top, high := extent(e, "top", "height", "bottom", 0)
			width, height = max(width, left+wide), max(height, top+high)
		}
	}
	if line.Background = colour(root); width > 0 && height > 0 {
		line.Shape = min(max(width/height, 0.25), 4)
	} else {
		width, height = 640, 480
	}

	regions := map[string]*Region{}
	var add func(holder *element, within Region)
	add = func(holder *element, within Region) {
		for _, e := range holder.children {
			left, wide := extent(e, "left", "width", "right", within.Width*width)
			top, high := extent(e, "top", "height", "bottom", within.Height*height)
			z, _ := strconv.ParseInt(strings.TrimPrefix(e.attrs["zindex"], "+"), 10, 16)
			r := Region{Left: onStage(within.Left + left/width), Top: onStage(within.Top + top/height), Z: cmp.Or(int(z), within.Z), Fit: fit(e), Background: colour(e)}
			r.Width, r.Height = onStage(min(wide/width, 1-r.Left)), onStage(min(high/height, 1-r.Top))
			// Phones write regions of no size, and mean the whole screen.
			if e.name == "region" && r.Width > 0 && r.Height > 0 {
				regions[e.attrs["regionname"]], regions[e.attrs["id"]] = &r, &r
				add(e, r)
			}
		}
	}
	add(layout, Region{Width: 1, Height: 1})
	delete(regions, "")
	return regions
}

func onStage(fraction float64) float64 { return math.Round(1e4*min(max(fraction, 0), 1)) / 1e4 }
