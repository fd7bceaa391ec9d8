package integration

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// The kinds of file in data_dir. Imported keys are records of the catalog.
const (
	catalogFile      = "catalog"
	originalFile     = "original"
	sealedFile       = "sealed original"
	presentationFile = "presentation"
	renditionFile    = "rendition"
	posterFile       = "poster"
	entryFile        = "queue entry"
	sealedEntryFile  = "sealed queue entry"
	journalFile      = "journal"
	uploadFile       = "upload piece"
	serverKeyFile    = "server key"
	usersFile        = "users"
)

var fileKinds = []string{
	catalogFile, originalFile, sealedFile, presentationFile, renditionFile, posterFile,
	entryFile, sealedEntryFile, journalFile, uploadFile, serverKeyFile, usersFile,
}

// damageFile changes a file in one of the ways in which disks fail, and says how.
func damageFile(t *testing.T, path string, random *rand.Rand) string {
	const pageSize = 4096
	content := testenv.Read(t, path)
	at := random.IntN(len(content))
	pageStart := at - at%pageSize
	page := content[pageStart:min(pageStart+pageSize, len(content))]

	var how string
	switch random.IntN(8) {
	case 0:
		content = nil
		how = "emptied"
	case 1:
		content = content[:at]
		how = fmt.Sprint("cut at ", at)
	case 2, 3:
		clear(page)
		how = fmt.Sprint("zeros from ", pageStart)
	case 4:
		for i := range page {
			page[i] = byte(random.Uint32())
		}
		how = fmt.Sprint("noise from ", pageStart)
	default:
		content[at] ^= 1 << random.IntN(8)
		how = fmt.Sprint("a flipped bit at ", at)
	}
	check(t, os.WriteFile(path, content, 0o600))
	return how
}

// A damageFixture is a stopped system whose folder "before" has every kind of file, and what that
// system served while it was sound.
type damageFixture struct {
	*system
	byKind map[string][]string // paths within data_dir
	// links has a delivered link to each media, by the media's id.
	links   map[string]string
	video   string            // one of links
	served  map[string]string // by URL
	packets []string          // the first that RTSP sends of the video

	queued  map[string]string // the queue id of each recipient who still waits
	holder  *keyHolder
	upload  string            // the id of an upload that is complete, and has not been sent
	special map[string]string // the kinds that a path does not show, by file name
}

// The recipients of the queued mail.
const (
	deliveredRcpt = "done@plain.test"
	bouncedRcpt   = "nobody@plain.test"
	linkRcpt      = "link@plain.test"
	bulkRcpt      = "bulk@plain.test"
	sealedRcpt    = "sealed+waiting@plain.test"
)

var (
	shortSound = testenv.WAV(8044, 9)
	// longText makes a queue entry of several encrypted chunks.
	longText = strings.Repeat("These are the minutes of a long meeting.\r\n", 4000)
)

func newDamageFixture(t *testing.T) *damageFixture {
	f := &damageFixture{
		system:  startMediaSystem(t),
		links:   map[string]string{},
		served:  map[string]string{},
		queued:  map[string]string{},
		holder:  newOpenSSL(t, "sealed@plain.test"),
		special: map[string]string{},
	}
	f.cmstore("key", "import", f.holder.public)
	f.addUser("a@sender.test", "secret")
	f.relay.on(replies(map[string]string{
		"RCPT TO:<" + bouncedRcpt + ">": "550 5.1.1 unknown",
		"RCPT TO:<" + linkRcpt + ">":    "450 4.2.0 later",
		"RCPT TO:<" + bulkRcpt + ">":    "450 4.2.0 later",
		"RCPT TO:<" + sealedRcpt + ">":  "450 4.2.0 later",
	}))
	f.addMedia(t)
	f.addQueuedMail(t)
	f.addUpload(t)
	for _, link := range f.links {
		waitForReady(t, link)
		f.recordServed(t, link)
	}
	f.packets = firstPackets(f.rtspURL(f.video))
	if len(f.packets) == 0 {
		t.Fatal("RTSP does not play the sound store")
	}

	f.stop()
	f.classifyFiles(t)
	check(t, os.Rename(f.path("data"), f.path("before")))
	f.relay.on(replies(map[string]string{"RCPT TO:<" + bouncedRcpt + ">": "550 5.1.1 unknown"}))
	return f
}

// noteMedia files a link under the one media that has no link yet.
func (f *damageFixture) noteMedia(t *testing.T, link, kind string) {
	// The pieces of a presentation are media too, until its mail has left.
	var unknown []string
	waitFor(t, "one new media", func() bool {
		unknown = slices.DeleteFunc(f.files("media"), func(path string) bool { return f.links[mediaOf(path)] != "" })
		return len(unknown) == 1
	})
	id := mediaOf(unknown[0])
	f.links[id] = link
	f.special[id+".age"] = kind
}

// mediaOf returns the id of the media that an original or a rendition belongs to.
func mediaOf(path string) string {
	id, _, _ := strings.Cut(filepath.Base(path), ".")
	return id
}

func (f *damageFixture) addMedia(t *testing.T) {
	f.video = f.mailFile(numberedVideo(t, "64x36", 3))
	f.noteMedia(t, f.video, originalFile)

	f.send(mailWithSMIL(`<smil><body><par><img src="p.jpg"/><audio src="s.wav"/></par></body></smil>`,
		mmsPart("image/jpeg", "p.jpg", turnedPhoto()), mmsPart("audio/wav", "s.wav", shortSound)), "show@plain.test")
	f.drain()
	f.noteMedia(t, f.relay.wait("show@plain.test").link(t), presentationFile)
}

func (f *damageFixture) addQueuedMail(t *testing.T) {
	long := strings.Replace(mailWith(clip), "See the clip", longText, 1)
	f.queued[linkRcpt] = f.send(long, deliveredRcpt, linkRcpt, bouncedRcpt)
	f.noteMedia(t, f.relay.wait(deliveredRcpt).link(t), originalFile)
	f.queued[bulkRcpt] = f.send(mailWith(clip, "CM-Delivery: bulk"), bulkRcpt)

	f.queued[sealedRcpt] = f.send(mailWith(shortSound, "CM-Access: sealed"), "sealed@plain.test", sealedRcpt)
	f.noteMedia(t, f.holder.open(f.relay.wait("sealed@plain.test")).link(t), sealedFile)
	f.special[f.queued[sealedRcpt]+".age"] = sealedEntryFile

	f.relay.wait("a@sender.test")
	waitFor(t, "all to be deferred", func() bool { return f.countInLog("msg=deferred") == len(f.queued) })
}

func (f *damageFixture) addUpload(t *testing.T) {
	f.upload = beginUpload(t, f.video, len(clip))
	for _, offset := range []int{0, len(clip) / 2} {
		piece := string(clip[offset : offset+len(clip)/2])
		request(t, httpClient, http.MethodPatch, f.video+"/uploads/"+f.upload, piece, "Upload-Offset", fmt.Sprint(offset))
	}
}

// playlistEntry matches the URIs in an HLS playlist.
var playlistEntry = regexp.MustCompile(`(?m)URI="([^"]+)"|^([^#\s]+)$`)

// recordServed notes everything stored that a link serves.
func (f *damageFixture) recordServed(t *testing.T, link string) {
	for _, file := range []string{"/poster.jpg", "/waveform.json", "/pieces/0", "/pieces/1"} {
		if got := get(t, link+file); got.status == http.StatusOK {
			f.served[link+file] = got.body
		}
	}
	f.recordWithEntries(t, link+"/original")
	f.recordWithEntries(t, link+"/master.m3u8")
}

func (f *damageFixture) recordWithEntries(t *testing.T, url string) {
	body, err := fetch(url)
	check(t, err)
	f.served[url] = body
	if !strings.Contains(url, ".m3u8") {
		return
	}
	folder := url[:strings.LastIndex(url, "/")+1]
	for _, match := range playlistEntry.FindAllStringSubmatch(body, -1) {
		f.recordWithEntries(t, folder+match[1]+match[2])
	}
}

// kindPatterns has the kind of each path within data_dir. The first match counts.
var kindPatterns = []struct{ pattern, kind string }{
	{pattern: "catalog.db", kind: catalogFile},
	{pattern: "server.key", kind: serverKeyFile},
	{pattern: "users", kind: usersFile},
	{pattern: "media/*/*.age", kind: originalFile},
	{pattern: "renditions/*/*.000000*.age", kind: posterFile}, // The first part has the poster, if there is one.
	{pattern: "renditions/*/*.age", kind: renditionFile},
	{pattern: "uploads/*/*.age", kind: uploadFile},
	{pattern: "queue/*.age", kind: entryFile},
	{pattern: "queue/*.log", kind: journalFile},
}

func (f *damageFixture) kindOf(path string) string {
	if kind, isSpecial := f.special[filepath.Base(path)]; isSpecial {
		return kind
	}
	for _, each := range kindPatterns {
		if matches, _ := filepath.Match(each.pattern, path); matches {
			return each.kind
		}
	}
	return ""
}

func (f *damageFixture) classifyFiles(t *testing.T) {
	f.byKind = map[string][]string{}
	for _, file := range f.files("") {
		path := strings.TrimPrefix(file, f.path("data")+"/")
		kind := f.kindOf(path)
		if kind == "" {
			t.Fatalf("%s is a new kind of file: add it to kindPatterns and fileKinds, so that it is damaged too", path)
		}
		if kind == posterFile && f.links[mediaOf(path)] != f.video {
			kind = renditionFile
		}
		f.byKind[kind] = append(f.byKind[kind], path)
	}
	for _, kind := range fileKinds {
		if len(f.byKind[kind]) == 0 {
			t.Fatalf("the fixture has no %s", kind)
		}
	}
}
