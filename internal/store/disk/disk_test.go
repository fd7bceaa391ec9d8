package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"cmmail/internal/testenv"
)

func wantNames(t *testing.T, dir string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	testenv.Check(t, err)
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	if !slices.Equal(names, want) {
		t.Errorf("the folder has %q, want %q", names, want)
	}
}

func stat(t *testing.T, path string) fs.FileInfo {
	t.Helper()
	info, err := os.Stat(path)
	testenv.Check(t, err)
	return info
}

func wantPrivateFile(t *testing.T, path, content string) {
	t.Helper()
	if got := string(testenv.Read(t, path)); got != content {
		t.Errorf("the file has %q, want %q", got, content)
	}
	if mode := stat(t, path).Mode(); mode != 0o600 {
		t.Errorf("the file has mode %v", mode)
	}
}

func TestCreateRefusesAnExistingFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	f, err := Create(path)
	testenv.Check(t, err)
	_, err = f.WriteString("first")
	testenv.Check(t, err)
	testenv.Check(t, Finish(f))

	if _, err := Create(path); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v, want that it exists", err)
	}
	wantPrivateFile(t, path, "first")
}

func TestMakeDirCreatesPrivateParentsOnce(t *testing.T) {
	parent := filepath.Join(t.TempDir(), "parent")
	for range 2 {
		testenv.Check(t, MakeDir(filepath.Join(parent, "child")))
	}
	wantNames(t, parent, "child")
	if mode := stat(t, parent).Mode().Perm(); mode != 0o700 {
		t.Errorf("the parent has mode %v", mode)
	}
}

func TestMakeDirFailsOnAFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	testenv.Check(t, WriteFile(path, nil))
	if err := MakeDir(path); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v, want that it exists", err)
	}
}

func TestWriteFileReplacesTheWholeFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	testenv.Check(t, os.WriteFile(path, []byte("the longer, old content"), 0o644))
	testenv.Check(t, WriteFile(path, []byte("new")))
	wantPrivateFile(t, path, "new")
	wantNames(t, dir, "file")
}

func TestAFailedWriteFileLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "folder")
	testenv.Check(t, MakeDir(path))
	if WriteFile(path, []byte("new")) == nil {
		t.Error("a file replaced a folder")
	}
	wantNames(t, dir, "folder")
}

func TestRemoveLeftoversTakesOnlyThoseOfItsFile(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"key", ".key-123", ".key-456", ".keys-123", "key-123"} {
		testenv.Check(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	testenv.Check(t, RemoveLeftovers(filepath.Join(dir, "key")))
	wantNames(t, dir, ".keys-123", "key", "key-123")
}

func TestRemoveCanBeRepeated(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	testenv.Check(t, WriteFile(path, nil))
	for range 2 {
		testenv.Check(t, Remove(path))
	}
	wantNames(t, dir)
}

func TestAppendCreatesAndThenAdds(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	testenv.Check(t, Append(path, []byte("one ")))
	testenv.Check(t, Append(path, []byte("two")))
	wantPrivateFile(t, path, "one two")
}

func TestAMissingFolderIsAnError(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "missing")
	if err := SyncDir(missing); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("SyncDir: got %v", err)
	}
	if _, err := Free(missing); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("Free: got %v", err)
	}
}

func TestWhatRootWritesBelongsToTheFoldersOwner(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give files away")
	}
	const folderOwner, fileOwner = 12345, 12346
	t.Chdir(t.TempDir())
	testenv.Check(t, os.Chown(".", folderOwner, folderOwner))

	created, err := Create("created")
	testenv.Check(t, err)
	testenv.Check(t, Finish(created))
	testenv.Check(t, MakeDir("made/deeper"))
	testenv.Check(t, WriteFile("written", nil))
	testenv.Check(t, Append("appended", []byte("line")))
	testenv.Check(t, os.MkdirAll("adopted/deeper", 0o700))
	testenv.Check(t, Adopt("adopted"))

	testenv.Check(t, WriteFile("replaced", nil))
	testenv.Check(t, os.Chown("replaced", fileOwner, fileOwner))
	testenv.Check(t, WriteFile("replaced", nil))

	for path, want := range map[string]uint32{
		"created":        folderOwner,
		"made/deeper":    folderOwner,
		"written":        folderOwner,
		"appended":       folderOwner,
		"adopted/deeper": folderOwner,
		"replaced":       fileOwner,
	} {
		owner := stat(t, path).Sys().(*syscall.Stat_t)
		if owner.Uid != want || owner.Gid != want {
			t.Errorf("%s belongs to %d:%d, want %d", path, owner.Uid, owner.Gid, want)
		}
	}
}
