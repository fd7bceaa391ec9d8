package bundle

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"cmmail/internal/media/smil"
	"cmmail/internal/testenv"
)

// The example presentation has two pieces of the same name.
var (
	pieces = []Piece{
		{Source: smil.Source{Kind: smil.Picture}, Name: "café", Type: "image/jpeg", Scans: []int64{2, 5}},
		{Source: smil.Source{Kind: smil.Audio, Duration: 3}, Name: "café", Type: "audio/wav"},
	}
	contents = []string{"slide", "recording"}
	timeline = smil.Timeline{
		Duration: 3,
		Items:    []smil.Item{{Source: 0, Kind: smil.Picture, End: 3}, {Source: 1, Kind: smil.Audio, End: 3}},
	}
)

func writeExample(t *testing.T) []byte {
	var file bytes.Buffer
	w := NewWriter(&file)
	for i, p := range pieces {
		testenv.Check(t, w.Add(p, strings.NewReader(contents[i])))
	}
	testenv.Check(t, w.Finish(&timeline))
	return file.Bytes()
}

func TestReadGivesWhatWasWritten(t *testing.T) {
	file := bytes.NewReader(writeExample(t))
	index, err := Read(file, file.Size())
	testenv.Check(t, err)

	if !reflect.DeepEqual(index.Timeline, timeline) || len(index.Pieces) != len(pieces) {
		t.Fatalf("got %+v", index)
	}
	for i, got := range index.Pieces {
		want := pieces[i]
		if got.Source != want.Source || got.Type != want.Type || !slices.Equal(got.Scans, want.Scans) {
			t.Errorf("piece %d is %+v, want %+v", i, got, want)
		}
		if content, err := io.ReadAll(got.In(file)); err != nil || string(content) != contents[i] {
			t.Errorf("piece %d holds %q, %v; want %q", i, content, err, contents[i])
		}
	}
}

func TestOtherPlayersCanUseTheArchive(t *testing.T) {
	file := bytes.NewReader(writeExample(t))
	archive, err := zip.NewReader(file, file.Size())
	testenv.Check(t, err)

	var names []string
	for _, entry := range archive.File {
		names = append(names, entry.Name)
	}
	if want := []string{"01-café", "02-café", "presentation.smil", "timeline.json"}; !slices.Equal(names, want) {
		t.Errorf("the entries are %q, want %q", names, want)
	}

	text, err := fs.ReadFile(archive, "presentation.smil")
	testenv.Check(t, err)
	document, err := smil.Parse(text)
	testenv.Check(t, err)
	if want := []string{"01-caf%C3%A9", "02-caf%C3%A9"}; !slices.Equal(document.Sources(), want) {
		t.Errorf("the document names %q, want %q", document.Sources(), want)
	}
}

func TestBundleDoesNotDependOnTheClock(t *testing.T) {
	file := writeExample(t)
	if !bytes.Equal(file, writeExample(t)) {
		t.Error("the same pieces gave different bytes")
	}
	archive, err := zip.NewReader(bytes.NewReader(file), int64(len(file)))
	testenv.Check(t, err)
	for _, entry := range archive.File {
		if entry.Modified.Year() != 2000 {
			t.Errorf("%s has the date %v", entry.Name, entry.Modified)
		}
	}
}

func TestAddReportsAFailedRead(t *testing.T) {
	err := NewWriter(io.Discard).Add(Piece{}, iotest.ErrReader(io.ErrUnexpectedEOF))
	if !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v", err)
	}
}

// archiveOf returns a zip archive with one entry.
func archiveOf(t *testing.T, name, content string) []byte {
	var file bytes.Buffer
	w := NewWriter(&file)
	testenv.Check(t, w.writeEntry(name, strings.NewReader(content)))
	testenv.Check(t, w.archive.Close())
	return file.Bytes()
}

func TestReadRejectsOtherFiles(t *testing.T) {
	whole := writeExample(t)
	files := map[string][]byte{
		"opening the bundle":       whole[:len(whole)/2],
		"file does not exist":      archiveOf(t, "other.txt", "{}"),
		"invalid character":        archiveOf(t, indexName, "not JSON"),
		"lacks some of its pieces": archiveOf(t, indexName, `{"pieces": [{}, {}]}`),
	}
	for want, file := range files {
		_, err := Read(bytes.NewReader(file), int64(len(file)))
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
