package integration

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
	"cmmail/internal/text/units"
)

const (
	alice   = "alice@example.org"
	bob     = "bob@example.org"
	frank   = "frank@example.org" // is not in the pilot
	grace   = "grace@example.net"
	archive = "archive@example.org"
	support = "support@example.org"
)

var (
	// talk is over the default media.min_size, and its mail is within companyLimit.
	talk = testenv.WAV(1_100_000, 1)
	// The mail of either of these is over companyLimit.
	longTalk = testenv.WAV(2_000_000, 2)
	largeZIP = append([]byte("PK\x03\x04"), longTalk...)
)

// The steps run in order, because the later ones change the rules.
func TestACompanyFromQuickstartsLines(t *testing.T) {
	t.Parallel()
	clamd, _ := startClamd(t)
	c := newCompany(t, "example.org", "example.net", clamd)
	partner := newCompany(t, "partner.test", "branch.test", clamd)
	c.open(partner)
	partner.open(c)

	t.Run("each recipient gets what their rule says", c.testEachRecipient)
	t.Run("privacy outranks keep, but not for the archive", c.testPrivacy)
	t.Run("the archive gets uploads and replies", c.testUploads)
	t.Run("voicemail is its recipient's", c.testVoicemail)
	t.Run("incoming mail is changed last", c.testIncoming)
	t.Run("the scanner sees everything", c.testScanning)
	t.Run("large files of any kind", c.testLargeFiles)
	t.Run("two sites negotiate bulk", func(t *testing.T) {
		c.wantBulkTo(t, partner)
		partner.wantBulkTo(t, c)
	})
	t.Run("doctor", c.testDoctor)
	t.Run("a week of observing", c.testObserving)
	t.Run("the pilot", c.testPilot)
	t.Run("no tracking", c.testNoTracking)

	c.drainWithPostfix()
	for _, subject := range []string{"For all", "Inbound", "From the pilot", "Outside the pilot"} {
		if copies := len(c.mailFor(archive, subject)); copies != 1 {
			t.Errorf("the archive has %d copies of %q", copies, subject)
		}
	}
	for _, infected := range []string{"Infected in", "Infected out"} {
		if len(c.mailFor(archive, infected))+len(c.mailFor(bob, infected)) > 0 {
			t.Errorf("%q was delivered", infected)
		}
	}
	if bounces := c.world.to(stranger); len(bounces) > 0 {
		t.Errorf("the stranger got:\n%.3000s", bounces[0].data)
	}
	c.cmstore("check")
}

func (c *company) testEachRecipient(t *testing.T) {
	mail := companyMail(alice, "For all", "talk.wav", longTalk)
	wantContains(t, c.submitAs(t, alice, mail, "client@plain.test", "team@example.org", support), "250 ")

	outside := c.await(t, "client@plain.test", "For all")
	wantSignedBy(t, "example.org", outside)
	links := []string{outside.link(t), c.await(t, bob, "For all").link(t), c.await(t, grace, "For all").link(t)}
	wantFile(t, links[0], longTalk)
	if len(slices.Compact(slices.Sorted(slices.Values(links)))) != 3 {
		t.Errorf("recipients share a link: %v", links)
	}
	wantAsSent(t, c.await(t, support, "For all"), mail)
	wantAsSent(t, c.await(t, archive, "For all"), mail)

	receipt := c.await(t, alice, "")
	outbox := signInWith(c.system, loginLinkIn(t, receipt)).homePage()
	for _, shown := range []string{receipt.text(t), outbox} {
		wantContains(t, shown, "client@plain.test", "team@example.org")
		wantNoneOf(t, shown, bob, grace, archive)
	}

	explained := c.cmmta("explain", "--from", alice, "--to", archive, c.writeFile("saved.eml", []byte(mail)))
	wantContains(t, explained, "keep: ", "cmmail.toml:")
}

func (c *company) testPrivacy(t *testing.T) {
	mail := companyMail(grace, "Private", "talk.wav", clip, "CM-Access: recipient")
	wantContains(t, c.submitAs(t, grace, mail, support), "250 ")
	protected := c.await(t, support, "Private")
	if protected.holds(t, clip) || get(t, protected.link(t)+"/original").status == http.StatusOK {
		t.Error("the ticket system has the media without a code")
	}
	wantSignedBy(t, "example.net", protected)
	if !c.await(t, archive, "Private").holds(t, clip) {
		t.Error("the archive lacks the media")
	}
}

func (c *company) testUploads(t *testing.T) {
	const to = "client@plain.test"
	upload := testenv.WAV(5000, 3)
	c.cmmta("send", "--from", grace, "--to", to, "--subject", "Uploaded", c.writeFile("upload.wav", upload))
	mail := c.await(t, to, "Uploaded")
	wantNoneOf(t, mail.data, archive)

	link := mail.link(t)
	recording := testenv.WAV(5000, 4)
	post(t, link+"/reply", `{"upload": "`+uploadTo(t, link, recording)+`"}`)
	wantFile(t, c.await(t, grace, "Re: Uploaded").link(t), recording)

	c.drainWithPostfix()
	for subject, file := range map[string][]byte{"Uploaded": upload, "Re: Uploaded": recording} {
		originals := slices.DeleteFunc(c.mailFor(archive, subject), func(msg message) bool { return !msg.holds(t, file) })
		if len(originals) != 1 {
			t.Errorf("the archive has %d originals of %q", len(originals), subject)
		}
	}
}

func (c *company) testVoicemail(t *testing.T) {
	const phone = "voicemail@example.org"
	wantContains(t, c.submitAs(t, phone, companyMail(phone, "A call", "call.wav", clip), frank), "250 ")
	wantFile(t, c.await(t, frank, "A call").link(t), clip)
	all := c.list()
	call := all[slices.IndexFunc(all, func(s sending) bool { return s.Name == "call.wav" })]
	if call.Owner != frank || time.Until(call.Expires) < 729*units.Day {
		t.Errorf("stored as %+v", call)
	}
	c.drainWithPostfix()
	if len(c.mailFor(phone, "")) > 0 {
		t.Error("the telephone system got a receipt")
	}
}

func (c *company) testIncoming(t *testing.T) {
	mail := signedBy(t, "elsewhere.test", companyMail("boss@bank.test", "Inbound", "Rechnung.hta", talk))
	wantContains(t, c.fromOutside(t, mail, grace, "retired@example.org"), "250 ")

	link := c.await(t, grace, "Inbound").link(t)
	wantContains(t, get(t, link).body, "said to be from")
	wantContains(t, get(t, link+"/original").header.Get("Content-Disposition"), `.wav"`)
	forwarded := c.await(t, "home@plain.test", "Inbound")
	wantAsSent(t, forwarded, mail)
	wantSignedBy(t, "elsewhere.test", forwarded)
	wantAsSent(t, c.await(t, archive, "Inbound"), mail)

	spam := companyMail(stranger, "Spam", "talk.wav", talk, "X-Spam-Flag: YES")
	wantContains(t, c.fromOutside(t, spam, bob), "250 ")
	wantAsSent(t, c.await(t, bob, "Spam"), spam)
}

func (c *company) testScanning(t *testing.T) {
	infected := testenv.Infected(talk)
	wantContains(t, c.fromOutside(t, companyMail(stranger, "Infected in", "talk.wav", infected), bob),
		"550 ", testenv.VirusName)
	wantContains(t, c.submitAs(t, alice, companyMail(alice, "Infected out", "talk.wav", infected), bob),
		"550 ", testenv.VirusName)
	upload := post(t, c.url+"/outbox/api/links?to="+bob, string(infected), c.apiHeader(alice)...)
	wantAnswer(t, upload, http.StatusUnprocessableEntity, testenv.VirusName)
}

func (c *company) testLargeFiles(t *testing.T) {
	const to = "client@plain.test"
	wantContains(t, c.submitAs(t, bob, companyMail(bob, "Plans", "plans.zip", largeZIP), to), "250 ")
	link := c.await(t, to, "Plans").link(t)
	wantFile(t, link, largeZIP)
	wantContains(t, get(t, link+"/original").header.Get("Content-Disposition"), "attachment")

	smime := smimeProtections(t)["detached"]
	signed := "From: " + bob + "\r\nSubject: Contract\r\n" + smime.apply(testenv.Attachment("plans.zip", largeZIP))
	wantContains(t, c.submitAs(t, bob, signed, to), "250 ")
	original := get(t, c.await(t, to, "Contract").link(t)+"/original").body
	wantContains(t, smime.undo(original), "plans.zip")

	// No one of these files is large, so the mail is too large for the site.
	half := testenv.Attachment("half.zip", largeZIP[:len(largeZIP)/2])
	halves := "From: " + bob + "\r\nSubject: Halves\r\n" + testenv.Multipart("mixed", half, half)
	wantContains(t, c.submitAs(t, bob, halves, to), "250 ")
	bounce := c.await(t, bob, "Your message could not be delivered").text(t)
	wantContains(t, bounce, "too large", "2.5 MB")
	wantNoneOf(t, bounce, "127.0.0.1")
}

// wantBulkTo checks that the other company gets the media itself, and serves it.
func (c *company) wantBulkTo(t *testing.T, other *company) {
	from := "alice@" + c.domain
	to := "grace@" + other.second
	c.names.add(other.second + ". MX 10 mail." + other.domain + ".\n")
	wantContains(t, c.submitAs(t, from, companyMail(from, "Between sites", "talk.wav", talk), to), "250 ")
	link := other.await(t, to, "Between sites").link(t)
	if !strings.HasPrefix(link, other.url) {
		t.Errorf("%s got a link of the sender's, %s", to, link)
	}
	wantFile(t, link, talk)
}

func (c *company) testDoctor(t *testing.T) {
	c.env = []string{"PATH=/usr/sbin"} // This spares doctor its trial of ffmpeg.
	report := c.cmmta("doctor", "--postfix", c.etc)
	wantContains(t, report, "the mail for example.org", "the mail for example.net", "takes an original")
	wantNoneOf(t, report, "no scanner", "nothing signs", "lacks a rule", "before cmmta")
}

func (c *company) testObserving(t *testing.T) {
	c.reloadRecipes(c.recipe("A pilot", 0))
	mail := companyMail(alice, "Observed", "talk.wav", talk)
	wantContains(t, c.submitAs(t, alice, mail, "client@plain.test", bob), "250 ")
	wantAsSent(t, c.await(t, "client@plain.test", "Observed"), mail)
	wantAsSent(t, c.await(t, bob, "Observed"), mail)
	waitFor(t, "the totals", func() bool {
		return strings.Contains(c.cmstore("stats"), "2.2 MB would not have been sent, and 1.1 MB would have been stored")
	})
}

func (c *company) testPilot(t *testing.T) {
	c.reloadRecipes(c.recipe("A pilot", 1))
	wantNoneOf(t, c.cmmta("config", "check"), "never")
	wantContains(t, c.submitAs(t, alice, companyMail(alice, "From the pilot", "talk.wav", talk), frank), "250 ")
	wantFile(t, c.await(t, frank, "From the pilot").link(t), talk)

	stored := len(c.list())
	mail := signedBy(t, "client.test", companyMail(frank, "Outside the pilot", "talk.wav", talk))
	wantContains(t, c.submitAs(t, frank, mail, "client@plain.test", bob), "250 ")
	incoming := signedBy(t, "client.test", companyMail(stranger, "To the pilot", "talk.wav", talk))
	wantContains(t, c.fromOutside(t, incoming, alice), "250 ")
	wantAsSent(t, c.await(t, alice, "To the pilot"), incoming)
	for _, to := range []string{"client@plain.test", bob} {
		got := c.await(t, to, "Outside the pilot")
		wantAsSent(t, got, mail)
		wantSignedBy(t, "client.test", got)
	}
	if len(c.list()) != stored {
		t.Error("mail outside the pilot was stored")
	}
}

func (c *company) testNoTracking(t *testing.T) {
	c.reloadRecipes(c.recipe("No tracking", 0), c.recipe("A pilot", 1))
	wantContains(t, c.submitAs(t, alice, companyMail(alice, "Untracked", "untracked.wav", talk), bob), "250 ")
	link := c.await(t, bob, "Untracked").link(t)
	wantContains(t, get(t, link).body, "not recorded")
	wantFile(t, link, talk)
	all := c.list()
	if last := all[len(all)-1]; last.Name != "untracked.wav" || last.Links[0].Opened+last.Links[0].Downloads > 0 {
		t.Errorf("recorded: %+v", last)
	}
}
