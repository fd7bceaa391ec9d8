package postfix

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"cmmail/esmtp"
)

// submitTimeout is how long smtpd may be silent.
const submitTimeout = 10 * time.Second

// Submit queues a message as an smtpd service would, by its cleanup service. With "" for the service, main.cf counts.
// The message goes to filter, which is written transport:host:port.
// No address map, milter or header check applies, so the message gains no recipient. Only root can do this.
//
// The service itself wants a login. So Submit runs an smtpd of its own for one session, as "sendmail -bs" does.
func (c *Config) Submit(ctx context.Context, service, filter string, env esmtp.Envelope, text string) error {
	// The flag -S has smtpd talk on its standard input, and -u has it become the user who owns the queue.
	args := []string{"-S", "-u"}
	var options []string
	for _, pin := range Reinjection {
		options = append(options, pin.Options...)
	}
	// Of two options with one name, the later counts.
	options = append(options,
		"smtpd_milters=",
		"receive_override_options=no_address_mappings,no_header_body_checks,no_unknown_recipient_checks,no_milters",
		"cleanup_service_name="+c.Value(service, "cleanup_service_name"),
		"content_filter="+filter,
		"message_size_limit="+c.Value(service, "message_size_limit"),
	)
	for _, option := range options {
		args = append(args, "-o", option)
	}

	smtpd := exec.CommandContext(ctx, filepath.Join(c.Main["daemon_directory"], "smtpd"), args...)
	smtpd.Env = []string{"MAIL_CONFIG=" + c.Main["config_directory"]}
	conn, err := startOnSocket(smtpd)
	if err != nil {
		return fmt.Errorf("starting smtpd: %w", err)
	}
	defer func() {
		conn.Close()
		_ = smtpd.Wait() // The replies have said all that matters.
	}()

	client, err := esmtp.Dial(ctx, esmtp.Target{
		Name:     "smtpd",
		Hostname: "localhost",
		Timeout:  submitTimeout,
		Security: esmtp.Plaintext,
		Connect:  func(context.Context) (net.Conn, error) { return conn, nil },
	})
	if err != nil {
		return err
	}
	defer client.Close()
	write := func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	}
	return client.Send(ctx, env, esmtp.Message{Write: write})[0]
}

// startOnSocket starts a program, and returns a connection to its standard input and output.
func startOnSocket(cmd *exec.Cmd) (net.Conn, error) {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	ours := os.NewFile(uintptr(pair[0]), "socket")
	defer ours.Close()
	theirs := os.NewFile(uintptr(pair[1]), "socket")
	defer theirs.Close()

	conn, err := net.FileConn(ours)
	if err != nil {
		return nil, err
	}
	cmd.Stdin = theirs
	cmd.Stdout = theirs
	if err := cmd.Start(); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// A Message is in Postfix's queue.
type Message struct {
	ID         string `json:"queue_id"`
	Queue      string `json:"queue_name"`
	Recipients []struct {
		Address     string `json:"address"`
		DelayReason string `json:"delay_reason"`
	} `json:"recipients"`
}

// Find returns a queued message that has this recipient and no other, or nil.
func (c *Config) Find(ctx context.Context, recipient string) (*Message, error) {
	listing, err := output(c.command(ctx, "postqueue", "-j"))
	if err != nil {
		return nil, err
	}
	for line := range bytes.Lines(listing) {
		if !bytes.Contains(line, []byte(recipient)) {
			continue
		}
		var msg Message
		if err := json.Unmarshal(line, &msg); err != nil {
			return nil, fmt.Errorf("reading the output of postqueue: %w", err)
		}
		if len(msg.Recipients) == 1 && msg.Recipients[0].Address == recipient {
			return &msg, nil
		}
	}
	return nil, nil
}

// Delete removes the message that [Config.Find] finds, if there is one. Only root can do this.
func (c *Config) Delete(ctx context.Context, recipient string) error {
	msg, err := c.Find(ctx, recipient)
	if err != nil || msg == nil {
		return err
	}
	_, err = output(c.command(ctx, "postsuper", "-d", msg.ID))
	return err
}

func (c *Config) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	args = slices.Concat([]string{"-c", c.Main["config_directory"]}, args)
	return exec.CommandContext(ctx, filepath.Join(c.Main["command_directory"], program), args...)
}
