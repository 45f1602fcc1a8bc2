from scipy.stats import kstest

from survivpy.model.draws import uniforms


def test_draws_are_uniform_and_follow_their_seed():
    drawn = uniforms(1, 500, 4)
    assert kstest(drawn.ravel(), "uniform").pvalue > 0.01
    assert (uniforms(1, 3, 4) == drawn[:3]).all()
    assert (uniforms(2, 3, 4) != drawn[:3]).all()
    assert uniforms(0, 3, 0).shape == (3, 0)
