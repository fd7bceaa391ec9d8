package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"cmmail/internal/testenv"
)

// dovecotSite is what a site has before it adds our lines, in the words that all versions share.
const dovecotSite = `base_dir = $DIR/run
state_dir = $DIR/state
log_path = $DIR/log
protocols = imap
listen = 127.0.0.1
ssl = no
auth_failure_delay = 0
mail_uid = nobody
mail_gid = nogroup
namespace inbox {
  inbox = yes
  mailbox Sent {
    special_use = \Sent
    auto = create
  }
}
service anvil {
  unix_listener anvil-auth-penalty {
    mode = 0
  }
}
service imap-login {
  inet_listener imap {
    port = $IMAP
  }
}
service auth {
  inet_listener auth {
    port = $AUTH
  }
}
`

// A dovecotDialect has the settings that one version of Dovecot spells in its own way.
type dovecotDialect struct {
	login          string // what the log calls a login
	site           string // goes above dovecotSite
	withoutDomains string // has users looked up without their domain, as quickstart says
	acl            string // turns the ACL plugin on
	aclForMaster   string // has that plugin judge a master user by its own name
	globalACL      string // grants the master user all rights to each INBOX, with the file global-acl if it needs one
}

var dovecotDialects = map[string]dovecotDialect{
	"2.3": {
		login:          "Login",
		withoutDomains: "auth_username_format = %Ln\n",
		site: `mail_home = $DIR/mail/%u
mail_location = maildir:~
passdb {
  driver = passwd-file
  args = $DIR/users
}
userdb {
  driver = passwd-file
  args = $DIR/users
}
`,
		acl: `mail_plugins = acl
protocol imap {
  mail_plugins = acl imap_acl
}
plugin {
  acl = vfile
}
`,
		globalACL: `plugin {
  acl = vfile:$DIR/global-acl
}
`,
	},
	"2.4": {
		login:          "Logged in",
		withoutDomains: "auth_username_format = %{user | username | lower}\n",
		site: `dovecot_config_version = 2.4.0
dovecot_storage_version = 2.4.0
mail_home = $DIR/mail/%{user}
mail_driver = maildir
mail_path = ~
passdb passwd-file {
  passwd_file_path = $DIR/users
}
userdb passwd-file {
  passwd_file_path = $DIR/users
}
`,
		acl: `mail_plugins = acl
protocol imap {
  mail_plugins = acl imap_acl
}
acl_driver = vfile
`,
		aclForMaster: `passdb cmmail {
  fields {
    userdb_acl_user = cmmail
  }
}
`,
		globalACL: `namespace inbox {
  mailbox INBOX {
    acl user=cmmail {
      rights = lrwstipekxa
    }
  }
}
`,
	},
}

const dovecotUsers = `a@sender.test:{PLAIN}secret::::::
b@sender.test:{PLAIN}secret::::::
c@sender.test:{PLAIN}secret::::::
`

// A dovecot has the users a@, b@ and c@sender.test, whose password is "secret", and
// the master user "cmmail", whose password is "master".
type dovecot struct {
	t                testing.TB
	dir              string
	imap, lmtp, auth string // addresses
	dialect          dovecotDialect
	settings         string // what start writes to dovecot.conf
	stop             func()
}

// usualInstructions is what quickstart prints for a site that it knows nothing of.
var usualInstructions = sync.OnceValues(func() ([]byte, error) {
	dir := filepath.Join(binDir, "quickstart")
	cmd := exec.Command(filepath.Join(binDir, "cmmta"), "quickstart", "sender.test", "--dir", dir)
	cmd.Env = append(os.Environ(), "MAIL_CONFIG="+dir)
	return cmd.Output()
})

// newDovecot sets up whichever Dovecot is installed. It has the lines for LMTP that quickstart prints
// and those for the master user that the manual gives, with only a port and a path changed.
func newDovecot(t testing.TB) *dovecot {
	version := output(t, exec.Command(testenv.Tool(t, "dovecot"), "--version"))[:len("2.3")]
	d := &dovecot{t: t, dir: peerDir(t, "dovecot"), imap: freeAddress(), lmtp: freeAddress(), auth: freeAddress()}
	d.dialect = dovecotDialects[version]

	printed, err := usualInstructions()
	check(t, err)
	lmtp := firstGroup(t, `(?s)== Dovecot `+version+`: take mail by LMTP ==\n(.*?)\n== `, string(printed))
	manual := readText(t, filepath.Join(testenv.Root(), "docs", "expiry.md"))
	master := firstGroup(t, "(?s)# Dovecot "+version+"\n(.*?)```", manual)
	d.settings = d.dialect.site + dovecotSite + lmtp + master

	check(t, os.WriteFile(filepath.Join(d.dir, "users"), []byte(dovecotUsers), 0o644))
	check(t, os.WriteFile(filepath.Join(d.dir, "cmmail-master"), []byte("cmmail:{PLAIN}master\n"), 0o644))
	check(t, os.Mkdir(filepath.Join(d.dir, "mail"), 0o777))
	check(t, os.Chmod(filepath.Join(d.dir, "mail"), 0o777))
	return d
}

// firstGroup returns what the group of a pattern matches in text.
func firstGroup(t testing.TB, pattern, text string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		t.Fatalf("nothing matches %q in:\n%s", pattern, text)
	}
	return match[1]
}

func startDovecot(t testing.TB) *dovecot {
	d := newDovecot(t)
	d.start()
	return d
}

func (d *dovecot) start() {
	settings := strings.NewReplacer(
		"$DIR", d.dir,
		"/etc/dovecot", d.dir,
		"$IMAP", port(d.imap),
		"$AUTH", port(d.auth),
		"port = 24\n", fmt.Sprintf("port = %s\n", port(d.lmtp)),
	).Replace(d.settings)
	path := filepath.Join(d.dir, "dovecot.conf")
	check(d.t, os.WriteFile(path, []byte(settings), 0o644))
	d.stop = runPeer(d.t, exec.Command(testenv.Tool(d.t, "dovecot"), "-F", "-c", path), d.imap)
}

// messages returns the mail in one of a user's folders; "" is the inbox.
func (d *dovecot) messages(user, folder string) (all []message) {
	if folder != "" {
		folder = "." + folder
	}
	// The pattern matches the maildir's folders cur and new, but not tmp.
	paths, _ := filepath.Glob(filepath.Join(d.dir, "mail", user, folder, "[cn][ue][rw]", "*"))
	for _, path := range paths {
		if data, err := os.ReadFile(path); err == nil {
			all = append(all, message{data: string(data)})
		}
	}
	return all
}

// doveadm runs Dovecot's administration tool. Tests use it to act as a user's mail client would.
func (d *dovecot) doveadm(stdin string, args ...string) string {
	d.t.Helper()
	args = append([]string{"-c", filepath.Join(d.dir, "dovecot.conf")}, args...)
	cmd := exec.Command(testenv.Tool(d.t, "doveadm"), args...)
	cmd.Stdin = strings.NewReader(stdin)
	return output(d.t, cmd)
}
