package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func TestAPendingFileAppearsWholeAndReplacesNothing(t *testing.T) {
	for kind, create := range map[string]func(string) (*Pending, error){"any": CreatePending, "named": createNamed} {
		dir := t.TempDir()
		path := filepath.Join(dir, "file")
		begin := func(content string) *Pending {
			pending, err := create(path)
			if err != nil {
				t.Fatal(err)
			}
			if _, err := pending.WriteString(content); err != nil {
				t.Fatal(err)
			}
			return pending
		}

		first := begin("first")
		second := begin("second")
		unsynced := begin("unsynced")
		unsynced.Close()
		if unsynced.Publish() == nil {
			t.Errorf("%s: a file that cannot be synced was published", kind)
		}
		if _, err := os.Stat(path); err == nil {
			t.Errorf("%s: the name exists too early", kind)
		}
		if err := first.Publish(); err != nil {
			t.Errorf("%s: %v", kind, err)
		}
		if err := second.Publish(); !errors.Is(err, fs.ErrExist) {
			t.Errorf("%s: a second file of that name: %v", kind, err)
		}

		first.Discard()
		second.Discard()
		unsynced.Discard()
		content, _ := os.ReadFile(path)
		if left, _ := os.ReadDir(dir); len(left) != 1 || string(content) != "first" {
			t.Errorf("%s: %v is left, with %q", kind, left, content)
		}
	}
}
