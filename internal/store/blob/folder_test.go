package blob

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"cmmail/internal/testenv"
)

func wantList(t *testing.T, store Store, prefix string, want ...string) {
	t.Helper()
	var names []string
	for name, err := range store.List(prefix) {
		testenv.Check(t, err)
		names = append(names, name)
	}
	if !slices.Equal(names, want) {
		t.Errorf("under %q: got %q, want %q", prefix, names, want)
	}
}

func TestAnOpenBlobOutlastsItsRemoval(t *testing.T) {
	folder := Folder(t.TempDir())
	content := []byte("content")
	put(t, folder, "media/a", content)
	file := open(t, folder, "media/a")
	testenv.Check(t, folder.Remove("media/a"))

	wantRange(t, file, content, 0, len(content))
	if _, err := folder.Stat("media/a"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("after its removal: %v", err)
	}
}

func TestListGoesDeepOnlyBelowASlash(t *testing.T) {
	folder := Folder(t.TempDir())
	for _, name := range []string{"marker", "media/a/1", "media/b", "other"} {
		put(t, folder, name, nil)
	}
	wantList(t, folder, "", "marker", "other")
	wantList(t, folder, "m", "marker")
	wantList(t, folder, "media/", "media/a/1", "media/b")
	wantList(t, folder, "missing/")
}

func TestCopyInReplacesAnInterruptedCopy(t *testing.T) {
	folder := Folder(t.TempDir())
	put(t, folder, "partial/blob", []byte("half of an earlier try"))
	path := filepath.Join(t.TempDir(), "file")
	testenv.Check(t, os.WriteFile(path, []byte("content"), 0o600))
	source, err := os.Open(path)
	testenv.Check(t, err)
	defer source.Close()

	testenv.Check(t, folder.copyIn("blob", source))
	wantRange(t, open(t, folder, "blob"), []byte("content"), 0, 100)
	wantList(t, folder, "partial/")
}

func TestTidyRemovesOnlyWhatIsKnownToBeAbandoned(t *testing.T) {
	folder := Folder(t.TempDir())
	for _, name := range []string{"a%2Funknown", "b%2Fabandoned", "c%2Farriving"} {
		put(t, folder, "partial/"+name, nil)
	}
	err := folder.Tidy(func(name string) (bool, error) {
		if name == "a/unknown" {
			return true, io.ErrUnexpectedEOF
		}
		return name == "b/abandoned", nil
	})
	if !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v, want the error of the callback", err)
	}
	wantList(t, folder, "partial/", "partial/a%2Funknown", "partial/c%2Farriving")
}
