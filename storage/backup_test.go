package storage

import (
	"bytes"
	"os"
	"testing"
)

func TestBackupKeepsWhatIsDeletedMeanwhile(t *testing.T) {
	onEveryBackEnd(t, func(t *testing.T, f *fixture) {
		grants := []Grant{f.commit("", clip, share("a", "b"))[0], f.commit("", clip, share("z", "b"))[0]}
		deleteAll := func(int64, int64) error {
			for _, g := range grants {
				f.Delete(g.Sendings[0]) // It fails from the second call on.
			}
			return nil
		}
		var buffer bytes.Buffer
		f.check(f.Backup(&buffer, true, deleteAll))
		backup := buffer.Bytes()
		if len(f.files()) > 0 {
			t.Errorf("after the backup, %v is left", f.files())
		}

		restored := &fixture{t: t, opts: f.backEnd.options(t)}
		badBackups := map[string][]byte{
			"cut":          backup[:len(backup)/2],
			"not a backup": clip,
			"empty":        nil,
			"no end":       backup[:len(backup)-tarBlockSize],
			"changed":      bytes.Replace(backup, []byte(".wav"), []byte(".wax"), 1),
		}
		for name, bad := range badBackups {
			if Restore(bytes.NewReader(bad), restored.opts, nil) == nil {
				t.Errorf("%s: it was restored", name)
			}
			if left, _ := os.ReadDir(restored.opts.Dir); len(left) > 0 {
				t.Errorf("%s: %v is left", name, left)
			}
		}

		f.check(Restore(bytes.NewReader(backup), restored.opts, nil))
		if Restore(bytes.NewReader(backup), restored.opts, nil) == nil {
			t.Error("a restore replaced a store")
		}
		restored.open()
		defer restored.Close()
		for _, g := range grants {
			if !bytes.Equal(restored.read(g.Tokens[0][0]), clip) {
				t.Error("a restored link does not give the file")
			}
		}
	})
}
