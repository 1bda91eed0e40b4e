"""The ONNX graphs that we build, against the same weights in `transformers`."""

import numpy as np
import pytest

from ivadapt.features.encoder.architectures import build_onnx
from ivadapt.features.encoder.log_mel import log_mel
from ivadapt.features.encoder.network import Network
from ivadapt.features.encoder.published import find_model
from support.encoders import from_hub
from support.programs import require_module

torch, transformers = map(require_module, ("torch", "transformers"))

SMALL = {
    "hidden_size": 32,
    "num_hidden_layers": 3,
    "num_attention_heads": 4,
    "intermediate_size": 48,
    "conv_dim": [16] * 7,
    "num_conv_pos_embedding_groups": 4,
}


@pytest.fixture(scope="module")
def samples():
    """1.5 s of a swelling, gliding tone in noise."""
    time = np.arange(24000) / 16000
    tone = np.sin(2 * np.pi * (200 + 900 * time) * time) * np.sin(3 * time) ** 2
    return (0.2 * tone + np.random.default_rng(0).normal(0, 0.01, len(time))).astype("f4")


def ours(model, layers, samples, int8=False):
    return Network(build_onnx(model, layers, int8), model.name).encode(samples)


@torch.no_grad()
def theirs(network, modules, given):
    outputs = []
    for module in modules:
        module.register_forward_hook(
            lambda _, __, out: outputs.append(out[0] if isinstance(out, tuple) else out)
        )
    network.eval()(torch.as_tensor(given))
    return np.hstack([torch.nn.functional.layer_norm(x[0], x.shape[2:]) for x in outputs])


def their_log_mel(samples, bins):
    extractor = transformers.WhisperFeatureExtractor(feature_size=bins)
    return extractor(samples, sampling_rate=16000, padding="longest").input_features[0]


def their_whisper(folder, layers, samples):
    """`transformers` insists on as many frames as positions, so it gets fewer positions."""
    encoder = transformers.WhisperModel.from_pretrained(folder, dtype=torch.float32).encoder
    count = encoder.config.max_source_positions = len(samples) // 320
    table = encoder.embed_positions.weight[:count]
    encoder.embed_positions = torch.nn.Embedding.from_pretrained(table)
    mel = their_log_mel(samples, encoder.config.num_mel_bins)
    return theirs(encoder, [encoder.layers[layer - 1] for layer in layers], mel[None])


def their_wav2vec2(folder, layers, samples, extractor=None):
    network = transformers.AutoModel.from_pretrained(folder)
    extractor = extractor or transformers.Wav2Vec2FeatureExtractor()
    given = extractor(samples, sampling_rate=16000).input_values[0]
    return theirs(network, [network.encoder.layers[layer - 1] for layer in layers], given[None])


def saved_with_random_weights(network, folder, **options):
    """Fresh norms and biases are ones and zeros, which would hide their being left out."""
    torch.manual_seed(0)
    for parameter in network.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    network.save_pretrained(folder, **options)
    return find_model(str(folder))


@pytest.mark.parametrize("bins", [80, 128])
def test_the_log_mel_is_whispers(samples, bins):
    np.testing.assert_allclose(log_mel(samples, bins), their_log_mel(samples, bins), atol=2e-4)


def test_whisper_tiny(samples):
    model = from_hub("openai/whisper-tiny")
    expected = their_whisper(model.folder, [2, 4], samples)
    assert expected.shape == (75, 768)
    np.testing.assert_allclose(ours(model, [2, 4], samples), expected, atol=2e-3)


def test_wav2vec2_base(samples):
    model = from_hub("facebook/wav2vec2-base-960h")
    expected = their_wav2vec2(model.folder, [1, 2], samples)
    np.testing.assert_allclose(ours(model, [1, 2], samples), expected, atol=2e-3)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_a_whisper_like_the_largest_in_half_precision_and_several_files(samples, tmp_path, dtype):
    sizes = {"encoder_attention_heads": 2, "encoder_ffn_dim": 48, "encoder_layers": 3}
    unused = {"decoder_attention_heads": 2, "decoder_ffn_dim": 8, "decoder_layers": 1}
    config = transformers.WhisperConfig(num_mel_bins=128, d_model=16, **sizes, **unused)
    network = transformers.WhisperModel(config).to(dtype)
    model = saved_with_random_weights(network, tmp_path, max_shard_size="30KB")
    assert len(list(tmp_path.glob("*.safetensors"))) > 1
    expected = their_whisper(tmp_path, [1, 2], samples)
    np.testing.assert_allclose(ours(model, [1, 2], samples), expected, atol=1e-3)
    assert len(build_onnx(model, [1, 2], False)) < len(build_onnx(model, [1, 3], False))


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("Wav2Vec2", {"num_conv_pos_embeddings": 15}),
        (
            "Wav2Vec2",
            {"feat_extract_norm": "layer", "do_stable_layer_norm": True, "conv_bias": True},
        ),
        ("Wav2Vec2", {"do_stable_layer_norm": True, "adapter_attn_dim": 4}),  # MMS
        ("WavLM", {}),
        ("WavLM", {"do_stable_layer_norm": True, "num_buckets": 16, "max_bucket_distance": 40}),
        ("Hubert", {"feat_proj_layer_norm": False}),
    ],
)
def test_the_forms_of_wav2vec2(samples, tmp_path, kind, settings):
    config = getattr(transformers, f"{kind}Config")(**SMALL, **settings)
    model = saved_with_random_weights(getattr(transformers, f"{kind}ForCTC")(config), tmp_path)
    expected = their_wav2vec2(tmp_path, [1, 3], samples)
    np.testing.assert_allclose(ours(model, [1, 3], samples), expected, atol=1e-3)


def test_the_input_is_as_a_processor_saved_it(samples, tmp_path):
    config = transformers.Wav2Vec2Config(**SMALL, feat_extract_norm="layer", conv_bias=True)
    model = saved_with_random_weights(transformers.Wav2Vec2Model(config), tmp_path)
    (tmp_path / "vocab.json").write_text('{"<pad>": 0, "a": 1}')
    tokenizer = transformers.Wav2Vec2CTCTokenizer(tmp_path / "vocab.json")
    extractor = transformers.Wav2Vec2FeatureExtractor(do_normalize=False)
    transformers.Wav2Vec2Processor(extractor, tokenizer).save_pretrained(tmp_path)
    assert "do_normalize" in (tmp_path / "processor_config.json").read_text()
    expected = their_wav2vec2(tmp_path, [2], samples, extractor)
    assert np.abs(expected - their_wav2vec2(tmp_path, [2], samples)).max() > 0.1
    np.testing.assert_allclose(ours(model, [2], samples), expected, atol=1e-3)
