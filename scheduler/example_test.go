package scheduler_test

import (
	"errors"
	"fmt"

	"cmmail/scheduler"
)

// Three slides of four layers each, over a connection of 1,000 bytes a second.
var slides = scheduler.Problem{
	Bandwidth: 8000,
	Startup:   2,
	Quality:   scheduler.Layers,
	Objects: []scheduler.Object{
		{Deadline: 0, Layers: []int64{1000, 1000, 1000, 1000}},
		{Deadline: 4, Layers: []int64{2000, 2000, 2000, 2000}},
		{Deadline: 8, Layers: []int64{1000, 1000, 1000, 1000}},
	},
}

func ExampleMaxMin() {
	layers, err := scheduler.MaxMin(slides)
	fmt.Println(layers, slides.Qualities(layers), err)
	// Output: [2 2 4] [0.5 0.5 1] <nil>
}

func ExampleMaxMin_tooSlow() {
	slow := slides
	slow.Bandwidth = 2000
	_, err := scheduler.MaxMin(slow)
	if late, ok := errors.AsType[*scheduler.LateError](err); ok {
		fmt.Println("wait", late.Startup, "s")
	}
	// Output: wait 8 s
}

func ExampleEarliestStart() {
	fmt.Println(scheduler.EarliestStart(slides))
	// Output: 1 <nil>
}

// The rate has just fallen to a tenth. That counts in full for a viewer with nothing buffered, and little for one who
// has ten seconds.
func ExampleCautious() {
	history := []scheduler.Transfer{{Bytes: 1_000_000, Seconds: 8}, {Bytes: 12_500, Seconds: 1}}
	fmt.Printf("%.0f and %.0f bit/s\n", scheduler.Cautious(history, 0), scheduler.Cautious(history, 10))
	// Output: 90000 and 738000 bit/s
}

// Audio and video share a connection of 1,000 bytes a second.
func ExampleFullSched() {
	audio := []scheduler.Unit{{Deadline: 0, Bytes: 200}, {Deadline: 1, Bytes: 200}}
	video := []scheduler.Unit{{Deadline: 0, Bytes: 1000}, {Deadline: 1, Bytes: 1100}}
	schedule, err := scheduler.FullSched([][]scheduler.Unit{audio, video}, 8000)
	fmt.Printf("start after %.1f s %v\n", schedule.Startup(), err)
	// Output: start after 1.5 s <nil>
}
