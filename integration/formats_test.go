package integration

import (
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// A fixture is a data folder of one format, and the secrets that were mailed from it.
type fixture struct {
	Video, Reply, Show, Sealed, Restricted, Revoked, Board string // paths below the public URL
	APIToken                                               string
}

// fixtureFiles has a fixture of each format, the oldest first.
var fixtureFiles = []string{"testdata/format1.tar.gz", "testdata/format2.tar.gz"}

var fixtureSound = testenv.WAV(8044, 9)

// TestWriteFixture runs when a format is new. A fixture is never written again once released.
func TestWriteFixture(t *testing.T) {
	if os.Getenv("WRITE_FIXTURE") == "" {
		t.Skip("WRITE_FIXTURE is not set")
	}
	s := startMediaSystem(t)
	bob := newOpenSSL(t, "sealed@plain.test", "-days", "36500")
	s.cmstore("key", "import", bob.public)
	sent := func(to, mail string) string {
		s.send(mail, to)
		if to == "sealed@plain.test" {
			return bob.open(s.relay.wait(to)).link(t)
		}
		return s.relay.wait(to).link(t)
	}

	f := fixture{
		Video:   s.mailAndConvert(numberedVideo(t, "64x36", 3)),
		Revoked: sent("revoked@plain.test", mailWith(fixtureSound)),
	}
	s.cmstore("revoke", s.list()[1].ID, "revoked@plain.test")
	f.Reply = sent("reply@plain.test",
		testenv.Multipart("mixed", "\r\n"+f.Video+"#t=1,2", testenv.Attachment("answer.wav", fixtureSound)))
	f.Show = sent("show@plain.test",
		mailWithSMIL(`<smil><body><par><img src="p.jpg"/><audio src="s.wav"/></par></body></smil>`,
			mmsPart("image/jpeg", "p.jpg", turnedPhoto()), mmsPart("audio/wav", "s.wav", fixtureSound)))
	f.Sealed = sent("sealed@plain.test", mailWith(fixtureSound, "CM-Access: sealed"))
	f.Restricted = sent("restricted@plain.test", mailWith(fixtureSound, "CM-Access: recipient"))
	f.Board = strings.TrimSpace(s.cmstore("board", "a@sender.test", "Plans"))
	f.APIToken = strings.TrimSpace(s.cmstore("token", "a@sender.test"))
	waitForReady(t, f.Show)
	waitForReady(t, f.Reply)
	get(t, f.Video+"/original")
	s.drain()
	s.relay.on(replies(map[string]string{
		"RCPT TO:<waiting@plain.test>":        "450 4.2.0 later",
		"RCPT TO:<sealed+waiting@plain.test>": "450 4.2.0 later",
	}))

	s.send(mailWith(fixtureSound), "done@plain.test", "waiting@plain.test")
	s.send(mailWith(fixtureSound, "CM-Access: sealed"), "sealed+waiting@plain.test")
	waitFor(t, "both to be deferred", func() bool { return s.countInLog("msg=deferred") == 2 })
	s.stop()
	text, err := json.Marshal(f)
	check(t, err)
	s.writeText("fixture.json", strings.ReplaceAll(string(text), s.url, ""))
	tar := exec.Command("tar", "-czf", fixtureFiles[len(fixtureFiles)-1], "--owner=0", "--group=0", "--numeric-owner",
		"-C", s.dir, "data", "fixture.json")
	output(t, tar)
}

// unpackFixture unpacks that of format 1.
func unpackFixture(t *testing.T) (*system, fixture) {
	return unpackFixtureFile(t, fixtureFiles[0])
}

func unpackFixtureFile(t *testing.T, file string) (*system, fixture) {
	s := newSystem(t)
	output(t, exec.Command("tar", "-xzf", file, "-C", s.dir))
	var f fixture
	check(t, json.Unmarshal(testenv.Read(t, s.path("fixture.json")), &f))
	return s, f
}

func TestEveryFormatOpensWhole(t *testing.T) {
	t.Parallel()
	for _, file := range fixtureFiles {
		t.Run(filepath.Base(file), func(t *testing.T) { wantFixtureWhole(t, file) })
	}
}

func wantFixtureWhole(t *testing.T, file string) {
	s, f := unpackFixtureFile(t, file)
	s.start() // without ffmpeg, so that nothing can be made anew

	wantFile(t, s.relay.wait("waiting@plain.test").link(t), fixtureSound)
	wantContains(t, s.relay.wait("sealed+waiting@plain.test").data, "smime-type=enveloped-data")
	s.drain()
	if s.relay.count() != 2 || s.list()[0].Links[0].Downloads != 1 {
		t.Errorf("%d mails left the queue, and the store has %+v", s.relay.count(), s.list())
	}
	wantFile(t, s.url+f.Sealed, fixtureSound)

	for path, want := range map[string]string{
		f.Video + "/v180/1.m4s":    "mdat",
		f.Reply + "/v180/0.m4s":    "mdat",
		f.Sealed + "/a24/0.m4s":    "mdat",
		f.Show + "/a24/0.m4s":      "mdat",
		f.Show + "/pieces/0":       "\xff\xd8",
		f.Reply + "/info.json":     `"duration_s":1.5`,
		f.Board:                    "Plans",
		f.Revoked:                  "has been withdrawn",
		f.Restricted + "/original": "for one person",
	} {
		wantContains(t, get(t, s.url+path).body, want)
	}
	wantContains(t, post(t, s.url+"/outbox/api/links?to=b@plain.test", string(clip),
		"Authorization", "Bearer "+f.APIToken).body, "/cm/")
	wantContains(t, s.cmstore("key", "list")+s.cmstore("check"), "sealed@plain.test", "is sound")
}

// dataFiles returns the content of every file under data_dir, by its path.
func (s *system) dataFiles() map[string]string {
	all := map[string]string{}
	for _, file := range s.files("") {
		all[file] = readText(s.t, file)
	}
	return all
}

func TestNewerFormatAndWrongKeyAreRefusedUntouched(t *testing.T) {
	t.Parallel()
	for want, spoil := range map[string]func(*system){
		"has format 3, and this program reads formats up to 2": func(s *system) {
			s.writeText("data/catalog.db",
				strings.ReplaceAll(readText(t, s.path("data/catalog.db")), "format1key", "format3key"))
		},
		"is not the key of the store": func(s *system) {
			s.writeText("data/server.key", output(t, exec.Command(testenv.Tool(t, "age-keygen"))))
		},
		"server.key: not a key": func(s *system) { s.writeText("data/server.key", "") },
		"server.key is missing": func(s *system) { os.Remove(s.path("data/server.key")) },
	} {
		s, _ := unpackFixture(t)
		spoil(s)
		before := s.dataFiles()
		wantContains(t, s.cmmtaFails("serve"), want)
		wantContains(t, s.cmstoreFails("key", "rotate"), want)
		if !maps.Equal(before, s.dataFiles()) {
			t.Errorf("%s, and the store was changed", want)
		}
	}
}

func TestStockAgeRecoversAFileAsTheManualSays(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "age")
	s := startSystem(t)

	s.mailFile(s.writeFile("clip.wav", clip))
	s.drain()
	s.cmstore("key", "rotate")
	s.stop()

	manual := readText(t, testenv.Root()+"/docs/security.md")
	recipe := submatch(t, "(?s)## Recovering.*?```sh\n(.*?)```", manual)
	ourPaths := strings.NewReplacer(
		"/var/lib/cmmail", s.path("data"),
		"/safe/place", s.dir,
		"media/xx/ID.age", s.files("media")[0],
	)
	output(t, exec.Command("sh", "-c", ourPaths.Replace(recipe)))
	if readText(t, s.path("recovered")) != string(clip) {
		t.Error("that is not the file")
	}
}

// A rotation must not make mail unreadable that began to arrive under the old key.
func TestKeyIsRotatedUnderArrivingMail(t *testing.T) {
	t.Parallel()
	s, f := unpackFixture(t)
	s.relay.down()
	s.start()

	c := dialSMTP(t, s.filter)
	mail := mailWith(clip)
	c.envelope("a@sender.test", "b@plain.test")
	c.command("DATA", "354")
	c.write(mail[:200_000])
	waitFor(t, "the upload to begin", func() bool { return len(s.files("tmp")) > 0 })

	before := s.dataFiles()
	s.cmstore("key", "rotate")
	c.command(mail[200_000:]+".", "250")
	s.stop()
	s.cmstore("key", "rotate") // and once more, without the server
	after := s.dataFiles()
	for file, content := range before {
		if strings.Contains(file, "/media/") && after[file] != content {
			t.Errorf("%s was encrypted anew", file)
		}
	}

	s.relay.up()
	s.start()
	wantFile(t, s.relay.wait("b@plain.test").link(t), clip)
	wantFile(t, s.relay.wait("waiting@plain.test").link(t), fixtureSound)
	wantFile(t, s.url+f.Sealed, fixtureSound)
	wantFile(t, strings.TrimSpace(s.cmstore("link", s.list()[1].ID)), fixtureSound)
}
