"""The example's dialplan, in real Asterisk. The caller's voice is synthetic."""

import tempfile
from pathlib import Path

from support.asterisk import running_asterisk
from support.voices import saying

LISTENING = "SpeechBackground("


def test_a_menu_a_confirmation_and_a_pin_with_silence_a_wrong_word_and_keys(telephone):
    # The path of its control socket may be only 108 characters long.
    with tempfile.TemporaryDirectory() as name, running_asterisk(Path(name), telephone.port) as pbx:

        def answer(text):
            pbx.wait_for(LISTENING)
            pbx.say(saying(text, pause=0.4))

        pbx.place_call()
        assert "ivadapt/no-match" not in pbx.wait_for("ivadapt/no-input")
        answer("seven eight")
        assert "ANSWER)=[unk]" in pbx.wait_for("ivadapt/no-match")
        answer("send money")
        pbx.wait_for('"SERVICE=payment"')
        pbx.wait_for(LISTENING)
        pbx.press("1")
        pbx.wait_for("Set(ANSWER=true)")
        pbx.wait_for(LISTENING)
        pbx.press("123#")
        assert "Set(ANSWER=[unk])" in pbx.wait_for("ivadapt/no-match")
        answer("one two three four")
        pbx.wait_for('"PIN=1234"')
        assert "ERROR[" not in pbx.wait_for("The caller wants: payment")
