package cli

import (
	"strings"
	"testing"
)

type testCommands struct {
	Play  playCommand   `cmd:""`
	Queue queueCommands `cmd:""`
}

type playCommand struct {
	ConfigFlag
	Speed string `default:"slow" enum:"slow,steady,fast"`
}

func (playCommand) Doc() Doc {
	return Doc{Summary: ".wav files don't play.", Examples: []string{"", "--speed fast"}}
}

type queueCommands struct {
	List  queueCommand `cmd:""`
	Purge queueCommand `cmd:""`
}

func (queueCommands) Doc() Doc {
	return Doc{Summary: "Work on the queue."}
}

type queueCommand struct{ JSONFlag }

func (queueCommand) Doc() Doc {
	return Doc{Summary: "Do one thing."}
}

var testProgram = Program{Name: "prog", Summary: "A program.", SeeAlso: "other", Examples: []string{"play"}}

func TestNormalizeArgs(t *testing.T) {
	for args, want := range map[string]string{
		"":                      "--help",
		"help":                  "--help",
		"help queue list":       "queue list --help",
		"--config f queue list": "queue list --config f",
		"-c f play":             "play -c f",
		"-c f":                  "-c f",
		"play help":             "play help",
	} {
		if got := strings.Join(normalizeArgs(strings.Fields(args)), " "); got != want {
			t.Errorf("%q: got %q, want %q", args, got, want)
		}
	}
}

func TestComplete(t *testing.T) {
	root := testProgram.newParser(&testCommands{}).Model.Node
	for typed, want := range map[string]string{
		"":                    "play queue",
		"queue":               "queue",
		"queue ":              "list purge",
		"queue p":             "purge",
		"queue list --":       "--help --version --json",
		"play --s":            "--speed",
		"play --speed s":      "slow steady",
		"play --speed = f":    "fast",
		"play --speed fast ":  "",
		"play --config ":      "",
		"unknown queue list ": "",
	} {
		if got := strings.Join(complete(root, strings.Split(typed, " ")), " "); got != want {
			t.Errorf("%q: got %q, want %q", typed, got, want)
		}
	}
	if got := complete(root, nil); len(got) != 2 {
		t.Errorf("no words: got %q", got)
	}
}

func TestExamples(t *testing.T) {
	root := testProgram.newParser(&testCommands{}).Model.Node
	for command, want := range map[string]string{
		"":      "prog play",
		"play":  "prog play; prog play --speed fast",
		"queue": "prog queue list; prog queue purge",
	} {
		if got := strings.Join(testProgram.examples(descend(root, command)), "; "); got != want {
			t.Errorf("%q: got %q, want %q", command, got, want)
		}
	}
}

func TestManualIsWholeAndEscaped(t *testing.T) {
	var page strings.Builder
	testProgram.writeManual(&page, testProgram.newParser(&testCommands{}).Model)
	for _, want := range []string{
		".TH PROG 1",
		`.SS \&queue purge`,
		`\&.wav files don\(aqt play.`,
		`\&prog play \-\-speed fast`,
		".BR other (1)",
	} {
		if !strings.Contains(page.String(), want) {
			t.Errorf("%s is not in:\n%s", want, &page)
		}
	}
}
