package cli

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"cmmail/storage"
)

func TestTable(t *testing.T) {
	noStore := fmt.Errorf("%w for /data", storage.ErrNoStore)
	for _, c := range []struct {
		name       string
		items      []string
		err        error
		needsStore bool

		text, json string
		fails      bool
	}{
		{name: "empty", text: "Nothing.\n", json: "[]\n"},
		{
			name: "two", items: []string{"a", "longer"},
			text: "WORD    LENGTH\na       1\nlonger  6\n", json: "[\"a\",\n \"longer\"]\n",
		},
		{
			name: "cut short", items: []string{"a"}, err: io.ErrUnexpectedEOF,
			text: "WORD  LENGTH\na     1\n", json: `["a"`, fails: true,
		},
		{name: "no store", err: noStore, text: "Nothing.\n", json: "[]\n"},
		{name: "no store where one is needed", err: noStore, needsStore: true, fails: true},
	} {
		table := Table[string]{
			Head:       "WORD\tLENGTH",
			Row:        func(word string) string { return fmt.Sprintf("%s\t%d", word, len(word)) },
			Empty:      "Nothing.",
			NeedsStore: c.needsStore,
		}
		list := func(each func(string) error) error {
			for _, item := range c.items {
				each(item)
			}
			return c.err
		}
		for asJSON, want := range map[bool]string{false: c.text, true: c.json} {
			var out strings.Builder
			err := table.write(&out, asJSON, list)
			if out.String() != want || (err != nil) != c.fails {
				t.Errorf("%s: got %q, %v; want %q", c.name, &out, err, want)
			}
		}
	}
}

func TestPrintable(t *testing.T) {
	if got := Printable("a\x1b[2J\u009b\r\n\tü"); got != "a[2J\n\tü" {
		t.Errorf("got %q", got)
	}
}

func TestProgressStartsLateAndIsSparingInALog(t *testing.T) {
	for terminal, want := range map[bool]string{
		false: "Copying: 1 bytes of 4 bytes (25%)\n",
		true:  "\rCopying: 1 bytes of 4 bytes (25%)\x1b[K\rCopying: 2 bytes of 4 bytes (50%)\x1b[K\r\x1b[K",
	} {
		synctest.Test(t, func(t *testing.T) {
			var out strings.Builder
			progress := NewProgress("Copying")
			progress.out = &out
			progress.terminal = terminal
			for done := range int64(3) {
				progress.Show(0, 0) // The total is unknown.
				progress.Show(done, 4)
				time.Sleep(time.Second)
			}
			progress.End()
			if out.String() != want {
				t.Errorf("got %q, want %q", &out, want)
			}
		})
	}
}
