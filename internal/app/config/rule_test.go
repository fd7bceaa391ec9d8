package config

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// bothWays has a way in for each direction, and gives no warning of its own. It ends on line 7.
const bothWays = requiredKeys + `smtp.listen = [{address = ':1'}, {address = ':2', role = 'delivery'}]
delivery.relay = 'a:1'
incoming.next_hop = 'lmtp://a'
`

// rulesOf writes a [[rule]] for each text, in which "; " separates the keys.
func rulesOf(rules ...string) string {
	var text strings.Builder
	for _, rule := range rules {
		text.WriteString("[[rule]]\n" + strings.ReplaceAll(rule, "; ", "\n") + "\n")
	}
	return text.String()
}

func TestAddressPatterns(t *testing.T) {
	for pattern, c := range map[string]struct{ fits, misses string }{
		"bob@a.test":          {fits: "bob@a.test Bob+x@A.TEST bob@a.test.", misses: "bob@a.test.b rob@a.test <>"},
		"Bob+news@A.test":     {fits: "bob@a.test bob+other@a.test", misses: "bobby@a.test"},
		"bob+*@a.test":        {fits: "bob@a.test bob+x@a.test", misses: "bobby@a.test"},
		"*@a.test":            {fits: `x@a.test a/b@a.test "a@b"@a.test`, misses: "x@b.a.test x@aa.test <>"},
		"*@*.a.test":          {fits: "x@b.a.test x@c.b.a.test", misses: "x@a.test"},
		"*.a.test":            {fits: "x@b.a.test", misses: "x@a.test"},
		"noreply*":            {fits: "noreply@a.test noreply-1@b.test", misses: "x@noreply.test"},
		"+49*@a.test":         {fits: "+4930123@a.test", misses: "+44@a.test 49@a.test"},
		"a?[b]@a.test":        {fits: "a?[b]@a.test", misses: "axb@a.test"},
		"*@[192.0.2.1]":       {fits: "x@[192.0.2.1]", misses: "x@1"},
		"*@BÜCHER.test":       {fits: "x@xn--bcher-kva.test x@bücher.test", misses: "x@bucher.test"},
		"*@xn--bcher-kva.*":   {fits: "x@xn--bcher-kva.test x@Bücher.test", misses: "x@bucher.test"},
		"*@bü*.test":          {fits: "x@xn--bcher-kva.test x@bu\u0308cher.test", misses: "x@bucher.test"},
		"JÖRG@a.test":         {fits: "jörg@a.test jo\u0308rg@a.test", misses: "jorg@a.test"},
		"<>":                  {fits: "<>", misses: "x@a.test"},
		"":                    {fits: "<>", misses: "x@a.test"},
		"*":                   {fits: "<> x@a.test"},
		"*@*":                 {fits: "x@a.test", misses: "<>"},
		"*a*a*a*a*a*a*a*b@*b": {misses: strings.Repeat("a", 200) + "@b"},
	} {
		cfg := mustLoad(t, requiredKeys+rulesOf(fmt.Sprintf("from = ['%s']; hidden = true", pattern)))
		for want, senders := range map[int]string{1: c.fits, 0: c.misses} {
			for from := range strings.FieldsSeq(senders) {
				winners := cfg.Match(strings.Trim(from, "<>"), Inbound, nil).For("x@sender.test")
				if winners[SetHidden] != want {
					t.Errorf("%s against %q: the winner is %d", from, pattern, winners[SetHidden])
				}
			}
		}
	}
}

func TestHeaderPatternsTryEveryFieldOfEachName(t *testing.T) {
	cfg := mustLoad(t, requiredKeys+rulesOf("hidden = true; [rule.header]; A = ' yes, *'; B = '*Ü+*'"))
	for _, c := range []struct {
		a, b []string
		want int
	}{
		{a: []string{"no", " Yes, 1/2 "}, b: []string{"grü+"}, want: 1},
		{a: []string{"yes, 1"}, b: []string{"grü"}},
		{a: []string{"yes, 1"}},
		{a: []string{"oh yes, 1"}, b: []string{"ü+"}},
	} {
		fields := map[string][]string{"A": c.a, "B": c.b}
		match := cfg.Match("", Inbound, func(name string) []string { return fields[name] })
		if got := match.For("x@sender.test")[SetHidden]; got != c.want {
			t.Errorf("%v: the winner is %d", fields, got)
		}
	}
}

func TestBadRulesAreRefusedWithTheirLine(t *testing.T) {
	for rule, want := range map[string]string{
		"to = ['a@b.test']":                       `:7: rule: has no action`,
		"bcc_uploads = true\nhidden = true":       `:8: rule.bcc_uploads: is for an archive`,
		"bcc_uploads = true\nto = ['*@b.test']":   `:8: rule.bcc_uploads: needs addresses`,
		"from = 'a@b.test'":                       `:8: rule.from: must be a list`,
		"from = []":                               `:8: rule.from: an empty list fits nobody`,
		"from = ['b.test']":                       `:8: rule.from: "b.test" is not an address: write "*@b.test"`,
		"from = ['@b.test']":                      `:8: rule.from: "@b.test" fits no address: write "*@b.test"`,
		"to = ['a@b.test, c@b.test']":             `:8: rule.to: "a@b.test, c@b.test" fits no address`,
		"to = ['Bob <b@b.test>']":                 `:8: rule.to: "Bob <b@b.test>" fits no address`,
		"to = ['bob@']":                           `:8: rule.to: "bob@" fits no address`,
		"to = ['*@b?.test']":                      `:8: rule.to: "*@b?.test" fits no address`,
		"to = ['.*@b.test']":                      `:8: rule.to: ".*@b.test" is a regular expression`,
		"to = ['*+spam@b.test']":                  `:8: rule.to: "*+spam@b.test" would fit everyone`,
		"to = ['*@xn--b*.test']":                  `:8: rule.to: "*@xn--b*.test" has a "*" inside an xn-- name`,
		"to = ['<>']":                             `:8: rule.to: only a sender can be empty`,
		"direction = ''":                          `:8: rule.direction: "" is not known`,
		"header = {}":                             `:8: rule.header: names no field`,
		"header = 'X-Spam: yes'":                  `:8: rule.header: must be a table`,
		"header = {'X-Spam:' = 'yes'}":            `:8: rule.header: "X-Spam:" is not the name of a field`,
		"header = {A = 'x', a = 'y'}":             `:8: rule.header: names a twice`,
		"poster = true; [rule.header]; ; A = yes": `:11: not valid TOML`,
		"poster = true; [rule.header]; ; A = 1":   `:11: rule.header.A: must be text in quotes`,
		"attachments = 'strip'":                   `:8: rule.attachments: "strip" is not known`,
		"attachment = 'keep'":                     `:8: rule.attachment: unknown key: did you mean "attachments"?`,
		"hidden = 'yes'":                          `:8: rule.hidden: must be true or false`,
		"min_size = '-1MB'":                       `:8: rule.min_size: "-1MB" is not a size`,
		"other_files = 0":                         `:8: rule.other_files: must be more than zero`,
		"lifetime = '0d'":                         `:8: rule.lifetime: must be more than zero`,
		"lifetime = '99999d'":                     `:8: rule.lifetime: must be more than zero, and at most`,
		"access = 'private'":                      `:8: rule.access: "private" is not known`,
		"owner = 'bob@b.test'":                    `:8: rule.owner: "bob@b.test" is not known`,
		"language = 'German'":                     `:8: rule.language: "German" is not a language tag`,
	} {
		_, err := load(t, requiredKeys+rulesOf("poster = false", rule))
		if !strings.Contains(fmt.Sprint(err), "cm.toml"+want) {
			t.Errorf("%s: got %v, want %s", rule, err, want)
		}
	}
}

func warningsOf(t *testing.T, text string) (*Config, string) {
	t.Helper()
	cfg, err := load(t, text)
	testenv.Check(t, err)
	if len(cfg.Warnings()) == 0 {
		return cfg, ""
	}
	return cfg, errors.Join(cfg.Warnings()...).Error()
}

func TestRulesWithNoEffectAreNamed(t *testing.T) {
	const (
		keep     = "attachments = 'keep'; "
		outgoing = "direction = 'Outgoing'; "
		incoming = "direction = 'incoming'; "
	)
	for _, c := range []struct {
		rules []string
		want  string
	}{
		{rules: []string{keep + outgoing + "from = ['*@far.test', '<>']"}, want: ":11: rule 1 can never match: outgoing"},
		{rules: []string{keep + incoming + "to = ['*@*.sender.test']"}, want: "rule 1 can never match mail that comes in"},
		{rules: []string{keep + "from = ['a@far.test']; to = ['*.far.test']"}, want: ":8: rule 1 can never match: neither"},
		{rules: []string{keep + outgoing + "from = ['a@sender.test', 'b@sendr.test']"}, want: `never match "b@sendr.test"`},
		{rules: []string{keep + outgoing + "from = ['a*', '*der.test', '*@s*', '*']"}},
		{rules: []string{keep + "from = ['*@far.test']", keep + "to = ['*@far.test']"}},
		{rules: []string{incoming + "to = ['vault@far.test']; hidden = true"}},

		{rules: []string{keep, keep + "to = ['a@far.test']"}, want: "rule 2 never wins: all the mail"},
		{rules: []string{keep + "to = ['a@far.test']", keep}},
		{rules: []string{keep + "from = ['*@sender.test']", keep + outgoing}, want: "rule 2 never wins"},
		{rules: []string{keep + "from = ['*@sender.test']", keep}},
		{rules: []string{keep + "from = ['*@*']", keep}},
		{rules: []string{keep + "to = ['*@*']", keep + "to = ['*']"}, want: "rule 2 never wins"},
		{rules: []string{keep + outgoing, keep + incoming, keep}, want: "from rules 1 and 2."},
		{rules: []string{keep, "poster = false", keep + "poster = true"}, want: "from rules 1 and 2."},
		{rules: []string{keep, keep + "poster = true"}, want: `rule 2 never wins "attachments"`},
		{rules: []string{keep + "header = {a = 'y*'}", keep + "header = {A = 'Yes', B = '*'}"}, want: "rule 2 never wins"},
		{rules: []string{keep + "header = {A = 'yes'}", keep + "header = {A = 'y*'}"}},
		{rules: []string{keep + "header = {A = '*'}", keep}},

		{rules: []string{outgoing + "other_files = '7MB'", "other_files = '1MB'"}, want: "rule 2 never wins: all"},
		{rules: []string{outgoing + "receipts = true", keep + "receipts = false"}, want: `rule 2 never wins "receipts"`},
		{rules: []string{"to = ['*@far.test']; other_files = '7MB'", "other_files = '1MB'"}},

		{rules: []string{incoming + "other_files = '1MB'"}, want: "rule 1 has other_files with no effect"},
		{rules: []string{"from = ['*@far.test']; owner = 'sender'"}, want: "rule 1 has an owner with no effect"},
		{rules: []string{"to = ['*@far.test']; owner = 'recipient'"}, want: "rule 1 has an owner with no effect"},
		{rules: []string{incoming + "owner = 'recipient'; receipts = false; min_size = 0"}},
		{rules: []string{"language = 'de_de'"}, want: `"de-DE", but only English exists so far`},
		{rules: []string{"language = 'EN-gb'"}},
	} {
		_, got := warningsOf(t, bothWays+rulesOf(c.rules...))
		if (got == "") != (c.want == "") || !strings.Contains(got, c.want) || strings.Contains(got, "\n") {
			t.Errorf("%q: got %q, want %q", c.rules, got, c.want)
		}
	}

	_, got := warningsOf(t, requiredKeys+rulesOf(keep+incoming))
	if !strings.Contains(got, `no listener has the role "delivery" or "mx"`) {
		t.Errorf("with only a filter: got %q", got)
	}
}

func TestARuleThatAddsBccUploadsIsNotCalledUseless(t *testing.T) {
	const archive = "to = ['archive@sender.test']; attachments = 'keep'; hidden = true"
	_, got := warningsOf(t, requiredKeys+rulesOf(archive, archive+"; bcc_uploads = true"))
	if !strings.Contains(got, `rule 2 never wins "hidden"`) || strings.Contains(got, "remove it") {
		t.Errorf("got %q", got)
	}
}

func TestTheRecipesCombineWithoutWarnings(t *testing.T) {
	manual := string(testenv.Read(t, filepath.Join(testenv.Root(), "docs/rules.md")))
	_, recipes, _ := strings.Cut(manual, "## Recipes")
	blocks := regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(recipes, -1)
	if len(blocks) != 5 {
		t.Fatalf("there are %d blocks", len(blocks))
	}
	site := strings.ReplaceAll(bothWays, "Sender.test", "example.org")
	for _, pilot := range blocks[:2] {
		if _, got := warningsOf(t, site+blocks[2][1]+blocks[3][1]+pilot[1]+blocks[4][1]); got != "" {
			t.Error(got)
		}
	}
}

// A naiveMail is one mail to one recipient, in canonical form.
type naiveMail struct {
	from, to  string
	direction Direction
	field     []string
}

func naiveFits(pattern, text string) bool {
	if pattern == "" {
		return text == ""
	}
	if pattern[0] == '*' {
		return naiveFits(pattern[1:], text) || (text != "" && naiveFits(pattern, text[1:]))
	}
	return text != "" && text[0] == pattern[0] && naiveFits(pattern[1:], text[1:])
}

func naiveWinners(rules []Rule, mail naiveMail) (winners Winners) {
	anyFits := func(patterns []string, text string) bool {
		return patterns == nil || slices.ContainsFunc(patterns, func(p string) bool { return naiveFits(p, text) })
	}
	for i, rule := range slices.Backward(rules) {
		pattern, needsField := rule.Header["X"]
		hasField := slices.ContainsFunc(mail.field, func(value string) bool { return naiveFits(pattern, value) })
		fitsEnvelope := anyFits(rule.From, mail.from) && anyFits(rule.To, mail.to) && rule.allows(mail.direction)
		if fitsEnvelope && (hasField || !needsField) {
			for _, action := range rule.actions() {
				winners[action] = i + 1
			}
		}
	}
	return winners
}

func randomRule(random *rand.Rand) string {
	pick := func(words ...string) string { return words[random.IntN(len(words))] }
	pattern := func() string {
		return pick("'*'", "'a*'", "'*r.test'",
			"'"+pick("a", "ab", "a*", "*b", "*")+"@"+pick("sender.test", "far.test", "*", "*.test")+"'",
			"'"+pick("a", "ab", "a*", "*b", "*")+"@"+pick("sender.test", "far.test")+"'")
	}
	return strings.Join([]string{
		pick("", "from = ["+pattern()+"]", "from = ["+pattern()+", ''] "),
		pick("", "to = ["+pattern()+"]", "to = ["+pattern()+", "+pattern()+"]"),
		pick("", "", "direction = 'outgoing'", "direction = 'incoming'"),
		pick("", "", "", "header = {X = '"+pick("*", "y*", "yes", "no")+"'}"),
		pick("hidden = true", "poster = true", "hidden = true; poster = true"),
	}, "; ")
}

// possibleMails has a mail for each way in which the patterns of randomRule can differ.
func possibleMails() (mails []naiveMail) {
	var local, all []string
	for _, user := range []string{"a", "ab", "ac", "cb", "c"} {
		local = append(local, user+"@sender.test")
		all = append(all, user+"@sender.test", user+"@far.test", user+"@x.example")
	}
	for _, field := range [][]string{nil, {"yes"}, {"no", "yet"}} {
		for _, ours := range local {
			mails = append(mails, naiveMail{to: ours, direction: Inbound, field: field})
			for _, other := range all {
				mails = append(mails,
					naiveMail{from: ours, to: other, direction: Outbound, field: field},
					naiveMail{from: other, to: ours, direction: Inbound, field: field})
			}
		}
	}
	return mails
}

func TestIndexAgreesWithANaiveMatcherAndNoWarningIsFalse(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	mails := possibleMails()
	alarms := 0
	for range 100 {
		var rules []string
		for range 6 {
			rules = append(rules, randomRule(random))
		}
		cfg, warnings := warningsOf(t, bothWays+rulesOf(rules...))
		alarms += strings.Count(warnings, "never")

		won := map[string]bool{}
		for _, mail := range mails {
			from := strings.ToUpper(strings.Replace(mail.from, "@", "+tag@", 1))
			got := cfg.Match(from, mail.direction, func(string) []string { return mail.field }).For(mail.to)
			if want := naiveWinners(cfg.Rules, mail); got != want {
				t.Fatalf("%q for %+v: got %v, want %v", rules, mail, got, want)
			}
			for _, action := range []Action{SetHidden, SetPoster} {
				won[fmt.Sprintf("rule %d can never match:", got[action])] = true
				won[fmt.Sprintf("rule %d never wins:", got[action])] = true
				won[fmt.Sprintf("rule %d never wins %q", got[action], action)] = true
			}
		}
		for falseAlarm := range won {
			if strings.Contains(warnings, falseAlarm) {
				t.Fatalf("%q: %s", rules, falseAlarm)
			}
		}
	}
	if alarms < 50 {
		t.Errorf("only %d warnings were put to the test", alarms)
	}
}
