package storage

import (
	"bytes"
	"errors"
	"io"
	"path/filepath"
	"testing"
	"time"
)

func (f *fixture) addPart(w *Workpiece, content string) error {
	u, err := w.NewPart()
	f.check(err)
	defer u.Discard()
	io.WriteString(u, content)
	f.check(u.Close())
	return w.AddPart(u, []byte(`{}`))
}

func (f *fixture) partFiles() []string { return f.list(partFolder) }

func TestPartsLiveAndGoWithTheirMedia(t *testing.T) {
	conform(t, func(t *testing.T, f *fixture) {
		quiet := func(int64, int64) error { return nil }
		grant := f.commit("m", clip, share("a", "b"))[0]
		f.check(f.Release("m"))
		link, err := f.Resolve(grant.Tokens[0][0])
		f.check(err)
		waiting := func() int {
			all, err := f.Unconverted(nil, 10)
			f.check(err)
			return len(all)
		}
		w, err := f.OpenWorkpiece(link.Media.ID)
		f.check(err)
		f.check(errors.Join(f.addPart(w, "first segment"), f.addPart(w, "second segment")))
		if before := waiting(); w.Advance(time.Second, true) != nil || before != 1 || waiting() != 0 {
			t.Errorf("%d and then %d jobs", before, waiting())
		}

		var backup bytes.Buffer
		f.check(f.Backup(&backup, true, quiet))
		if bytes.Contains(backup.Bytes(), []byte("second segment")) {
			t.Error("a part is not encrypted")
		}
		dir := t.TempDir()
		restored := &fixture{t: t, opts: Options{Dir: dir, KeyFile: filepath.Join(dir, "key")}}
		f.check(Restore(&backup, restored.opts, quiet))
		restored.open()
		defer restored.Close()
		parts, err := restored.Parts(link.Media.ID)
		f.check(err)
		r, err := restored.OpenPart(link, parts[1].ID)
		f.check(err)
		defer r.Close()
		if content, _ := io.ReadAll(r); string(content) != "second segment" {
			t.Errorf("restored: %q", content)
		}

		f.overwrite(f.partFiles()[0], []byte("cut"))
		if faults, err := f.Check(true, quiet); err != nil || len(faults) != 1 || !faults[0].Repaired || waiting() != 1 || len(f.partFiles()) != 0 {
			t.Errorf("a damaged part: %v, %v, %d jobs, %v", faults, err, waiting(), f.partFiles())
		}
		if f.addPart(w, "third") == nil {
			t.Error("a job went on after its parts were dropped")
		}

		f.check(w.Close())
		again, err := f.OpenWorkpiece(link.Media.ID)
		f.check(err)
		defer again.Close()
		f.check(errors.Join(f.addPart(again, "anew"), f.Delete(grant.Sendings[0])))
		if err := f.addPart(again, "late"); !errors.Is(err, ErrUnknownMedia) || len(f.partFiles())+len(f.files())+waiting() != 0 {
			t.Errorf("after deleting: %v, %v, %v", err, f.partFiles(), f.files())
		}
		if faults, err := f.Check(false, quiet); err != nil || len(faults) > 0 {
			t.Error(faults, err)
		}
	})
}
