package storage

import (
	"fmt"
	"slices"
	"testing"

	"cmmail/crypto"
	"cmmail/internal/media/sniff"
	"cmmail/internal/testenv"
)

// commitFiles stores files of 100, 200 and more bytes, with these types.
func (f *fixture) commitFiles(t *testing.T, holder string, types []string, shares ...Share) []Grant {
	batch := Batch{Holder: holder, Shares: shares}
	for i, fileType := range types {
		upload, err := f.NewUpload()
		testenv.Check(t, err)
		defer upload.Discard()
		upload.Write(make([]byte, 100*(i+1)))
		testenv.Check(t, upload.Close())
		batch.Files = append(batch.Files, File{Upload: upload, Type: fileType})
	}
	grants, err := f.Commit(batch)
	testenv.Check(t, err)
	return grants
}

var twoSounds = []string{"audio/wav", "audio/wav"}

func TestAShareIsChargedAndLinkedOnlyForItsFiles(t *testing.T) {
	f := newFixture(t)
	second := share("a", "b")
	second.Only = []int{1}
	second.Quota = 250
	second.Keepers = []Keeper{{User: "b", Mark: "mark"}}
	g := f.commitFiles(t, "m", twoSounds, second)[0]

	if g.Added != 200 || g.Sendings[0] != "" || slices.Index(g.Tokens[0], crypto.Token("")) != 0 {
		t.Fatalf("got %+v", g)
	}
	holds, err := f.NextKeepers("")
	testenv.Check(t, err)
	if len(f.read(g.Tokens[0][1])) != 200 || len(f.files()) != 1 || !slices.Equal(holds[0].Sendings, g.Sendings[1:]) {
		t.Errorf("stored: %v, held: %+v", f.files(), holds)
	}
}

func TestASpareIsGrantedForWhatTheServerCouldNotReadBack(t *testing.T) {
	tight := share("a", "b")
	tight.Quota = 1
	first := share("y", "b")
	first.Only = []int{0}
	sealed := share("z", "b")
	sealed.Privacy = Sealed
	for _, c := range []struct {
		shares []Share
		want   string
	}{
		{[]Share{tight, first}, "false true"},
		{[]Share{tight, sealed}, "true true"},
		{[]Share{sealed}, "false false"},
	} {
		grants := newFixture(t).commitFiles(t, "m", twoSounds, append(c.shares, Share{Spare: true})...)
		spare := grants[len(grants)-1]
		if got := fmt.Sprint(spare.has(0), spare.has(1)); got != c.want {
			t.Errorf("after %+v: got %s", c.shares, got)
		}
	}
}

func TestMediaThatIsOnlyHeldIsNotConvertedAndLeavesNoRecord(t *testing.T) {
	f := newFixture(t)
	held := f.commitFiles(t, "m", twoSounds, Share{})[0]
	unconverted, err := f.Unconverted(nil, 10)
	if err != nil || len(unconverted) > 0 {
		t.Errorf("to be converted: %v, %v", unconverted, err)
	}

	testenv.Check(t, f.Release("m"))
	testenv.Check(t, f.view(func(tx *txn) {
		if _, found := sendingTable.Get(tx, held.Sendings[0]); found || len(f.files()) > 0 {
			t.Errorf("a record is left: %t, and the files %v", found, f.files())
		}
	}))
}

func TestADownloadIsNotReusedAsMedia(t *testing.T) {
	f := newFixture(t)
	f.commitFiles(t, "m", []string{sniff.OtherType}, share("a", "b"))
	link, err := f.Resolve(f.commitFiles(t, "n", []string{"audio/wav"}, share("a", "b"))[0].Tokens[0][0])
	if err != nil || link.Media.Type != "audio/wav" {
		t.Errorf("got %+v, %v", link, err)
	}
}
